"""`cutorch train`, `predict` and `gather`, run in this process."""

import errno
import io
import shutil
import subprocess
import sys
import time
from contextlib import chdir, redirect_stdout

import numpy as np
import pandas as pd
import pytest
import yaml

import cutorch
from cutorch import SurvivalHTE
from cutorch.cli import main, predict
from cutorch.datasets import simulate

QUICK = ["crossfit.folds=2", "crossfit.repeats=1", "head=linear", "hazards={name:mt,steps:20}"]
SMALL = ["experiment=survival", "data.n=300", *QUICK]
RESULTS = {"model.ckpt", "effects.csv", "average_effects.csv", "report.html", "config.yaml", "logs"}
DROPPED = [3, 299]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_training(monkeypatch):
    monkeypatch.setattr(
        "cutorch.fitting.first_stage.Nuisances.fit", lambda *_: pytest.fail("Training began.")
    )


@pytest.fixture(scope="module")
def clinic(tmp_path_factory):
    """A run on a file in local habits: the folder, the same table clean, and what the run printed."""
    folder, draw = tmp_path_factory.mktemp("José (1)"), simulate("xu3", n=300)
    table = pd.DataFrame(
        {
            "n° patient": ["=1+1", *(f"{number:04}" for number in range(1, 300))],
            "durée [ans]": draw.time.round(3),
            "issue": np.array(["vivant", "rechute", "décès"])[draw.event],
            "bras": draw.treatment + 1,
            "âge": draw.X.x1.round(2),
            "2020": draw.X.x2.round(2),
            "site": np.where(draw.X.x5 == 1, 12, 7 + 92 * draw.X.x6),
            "ignored": draw.X.x3.round(2),
        }
    )
    table.loc[DROPPED, "durée [ans]"] = np.nan
    table.to_csv(folder / "données.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    roles = [
        "time=durée [ans]",
        "event=Issue",
        "treatment=bras",
        "censored=vivant",
        "treated=2",
        "id=n° patient",
    ]
    roles += [
        "path=données.csv",
        "covariates=[âge,2020,site]",
        "categorical=site",
        "drop_invalid=true",
        "time_unit=years",
    ]
    with chdir(folder), redirect_stdout(io.StringIO()) as printed:
        status = main(
            ["train", *(f"data.{role}" for role in roles), "horizons=[2]", *QUICK, "output_dir=é (1)"]
        )
    assert status == 0
    return folder, table, printed.getvalue()


def names_in(folder):
    return {path.name for path in folder.iterdir()}


def test_a_run_gives_what_the_library_gives_with_one_row_for_each_input_row(clinic):
    folder, table, _ = clinic
    model = SurvivalHTE(**SurvivalHTE.load(folder / "é (1)/model.ckpt").get_params(deep=False))
    with pytest.warns(cutorch.DataWarning):
        model.fit(
            table.drop(columns=["n° patient", "ignored"]).astype({"site": "category"}),
            time="durée [ans]",
            event="issue",
            treatment="bras",
            censored="vivant",
            treated=2,
            drop_invalid=True,
        )
    effects = pd.read_csv(folder / "é (1)/effects.csv", dtype={"n° patient": str})
    assert effects.pop("n° patient").tolist() == ["'=1+1", *table["n° patient"][1:]]
    pd.testing.assert_frame_equal(effects, model.out_of_fold_effects().reindex(table.index))
    assert effects.index[effects.isna().any(axis=1)].tolist() == DROPPED
    averages = pd.read_csv(folder / "é (1)/average_effects.csv", index_col="estimand")
    pd.testing.assert_frame_equal(averages, model.average_effects().assign(population="all"))


def test_a_run_leaves_its_files_and_nothing_else(clinic):
    folder = clinic[0]
    assert names_in(folder) == {"données.csv", "é (1)"}
    assert names_in(folder / "é (1)") == RESULTS
    assert yaml.safe_load((folder / "é (1)/config.yaml").read_bytes())["data"]["time"] == "durée [ans]"
    curves = pd.read_csv(folder / "é (1)/logs/version_0/metrics.csv")
    assert {name.split("/")[0].split("-")[0] for name in curves} == {"step", "hazards", "out_of_fold"}


def test_a_run_says_how_it_read_the_data_and_what_it_found(clinic):
    for words in (
        "298 rows, after dropping 2",
        "'rechute'",
        "âge",
        "Risk of rechute by 2 years",
        "report.html",
    ):
        assert words in clinic[2]


@pytest.mark.filterwarnings("error::cutorch.DataWarning")  # Such as for a code that is not recognised.
def test_predict_streams_to_the_same_numbers_as_the_model(clinic, monkeypatch):
    folder, table, _ = clinic
    monkeypatch.setattr(predict, "CELLS", 1)
    model = folder / "é (1)/model.ckpt"
    assert (
        main(["predict", str(model), str(folder / "données.csv"), "-o", "new.csv", "--id", "N° Patient"]) == 0
    )
    effects = pd.read_csv("new.csv", dtype={"n° patient": str})
    assert effects.pop("n° patient")[1:].tolist() == table["n° patient"][1:].tolist()
    pd.testing.assert_frame_equal(effects, SurvivalHTE.load(model).predict(table), rtol=1e-10)


def test_predict_writes_a_header_for_no_rows_and_replaces_a_file_only_when_told(clinic, tmp_path, capsys):
    (tmp_path / "none.csv").write_text("site,2020,âge\n", "utf-8")
    (tmp_path / "new.csv").write_text("rmst_t1")
    command = ["predict", str(clinic[0] / "é (1)/model.ckpt"), "none.csv", "-o"]
    assert main([*command, "new.csv"]) == 1
    assert main([*command, "none.csv", "--overwrite"]) == 1
    assert main([*command, "new.csv", "--overwrite", "--device", "cuda:99"]) == 1
    assert (tmp_path / "new.csv").read_text() == "rmst_t1"
    assert main([*command, "new.csv", "--overwrite"]) == 0
    assert pd.read_csv("new.csv").shape == (0, 6)
    assert names_in(tmp_path) == {"none.csv", "new.csv"}


def test_predict_keeps_a_patient_of_whom_nothing_is_known_and_names_the_rows_it_leaves_out(
    clinic, tmp_path, capsys
):
    def predicted(text):
        (tmp_path / "in.csv").write_text(text, "utf-8")
        assert (
            main(["predict", str(clinic[0] / "é (1)/model.ckpt"), "in.csv", "-o", "new.csv", "--overwrite"])
            == 0
        )
        return pd.read_csv("new.csv"), capsys.readouterr().err

    spelled, _ = predicted("site,2020,âge\n12,1,1\nNA,NA,NA\n7,0,1\n")
    effects, said = predicted("site,2020,âge\n12,1,1\n,,\n\n7,0,1\n,,\n")
    pd.testing.assert_frame_equal(effects, spelled)
    assert "1 empty row: 6. They are left out" in said
    effects, said = predicted("name,site,2020,âge\nA,12,1,1\n,,,\nB,7,0,1\n")
    assert len(effects) == 2
    assert "1 empty row: 3. They are left out" in said


def test_predict_marks_the_unsupported_warns_once_and_names_the_options_that_do_nothing(
    clinic, monkeypatch, capsys
):
    monkeypatch.setattr(predict, "CELLS", 1)
    new = pd.DataFrame({"site": np.where(np.arange(700) % 100, 12, np.arange(700)), "2020": 0.0, "âge": 0.0})
    new.to_csv("in.csv", index=False)
    options = ["-o", "new.csv", "--supported", "--level", "0.9", "--sheet", "2"]
    assert main(["predict", str(clinic[0] / "é (1)/model.ckpt"), "in.csv", *options]) == 0
    assert pd.read_csv("new.csv")["supported"].tolist() == (new.site == 12).tolist()
    said = capsys.readouterr().err
    assert said.count("'site'") == 1
    assert all(words in said for words in ("in parts", "--level has no effect", "sheet is ignored"))


@pytest.mark.usefixtures("blank_report")
def test_dates_weights_clusters_a_known_propensity_and_intervals_reach_the_model(tmp_path, capsys):
    draw = simulate("xu1", n=300)
    start = pd.Timestamp("2010-01-02")
    table = draw.frame[["event", "treatment", "x1"]].assign(
        entry=start,
        exit=start + pd.to_timedelta((draw.time * 365).round(), "D"),
        chance=draw.propensity,
        w=1 + draw.X.x4,
        centre=np.arange(300) % 60,
    )
    table.to_csv("trial.csv", index=False, date_format="%d/%m/%Y")
    keys = ["path=trial.csv", "start=entry", "end=exit", "dayfirst=true", "time_unit=days", "weights=w"]
    keys = [f"data.{key}" for key in (*keys, "clusters=centre")] + ["propensity=chance"]
    quick = [each for each in QUICK if each != "head=linear"]
    assert (
        main(
            ["train", *keys, *quick, "horizons=700", "estimands=rmst", "logger=tensorboard", "output_dir=out"]
        )
        == 0
    )
    printed = capsys.readouterr().out
    assert "300 rows in 60 clusters, weighted" in printed
    assert "to 3650" in printed
    assert list(tmp_path.glob("out/logs/version_0/events.out.tfevents*"))
    model = SurvivalHTE.load("out/model.ckpt")
    assert (model.encoding_.names, model.propensity) == (("x1",), "chance")

    options = ["--intervals", "--level", "0.8", "--outcomes"]
    assert main(["predict", "out/model.ckpt", "trial.csv", "-o", "new.csv", *options]) == 0
    gaps = pd.read_csv("new.csv").eval("rmst_t700_treated - rmst_t700_control")
    assert gaps.to_numpy() == pytest.approx(model.predict(table)["rmst_t700"])
    bounds = pd.read_csv("new.csv")[["rmst_t700_lower", "rmst_t700_upper"]]
    assert bounds.to_numpy() == pytest.approx(np.hstack(model.predict_interval(table, 0.8)))


@pytest.mark.usefixtures("blank_report")
def test_an_experiment_runs_twice_in_a_row_and_prints_the_truth_at_each_horizon(tmp_path, capsys):
    for _ in range(2):
        time.sleep(1 - time.time() % 1)  # Folders are named by the second, and no new process starts so fast.
        assert main(["train", *SMALL, "horizons=[2,4]", "estimands=rmst"]) == 0
    first, second = tmp_path.glob("outputs/*/effects.csv")
    assert first.read_bytes() == second.read_bytes()
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("Event-free time")]
    for line, horizon in zip(lines[:2], (2, 4), strict=True):
        assert float(line.split()[-4]) == pytest.approx(
            simulate("xu1", n=300).truth_at(horizon)["rmst"].mean(), abs=0.005
        )


@pytest.mark.usefixtures("blank_report")
def test_earlier_results_are_replaced_only_when_told_and_only_by_a_finished_run(
    clinic, tmp_path, monkeypatch, capsys
):
    folder = shutil.copytree(clinic[0] / "é (1)", tmp_path / "out")
    (folder / "config.yaml").write_text("data: {source: file}\ncompare: [r]")
    for name in ("learners.csv", "notes.txt"):
        (folder / name).touch()
    before = {path: path.read_bytes() for path in folder.iterdir() if path.is_file()}
    command = ["train", *SMALL, "estimands=rmst", "output_dir=out"]

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    assert main(command) == 1
    assert "overwrite=true" in capsys.readouterr().err
    with monkeypatch.context() as patch:
        patch.setattr(SurvivalHTE, "report", interrupt)
        assert main([*command, "overwrite=true"]) == 130
    assert {path: path.read_bytes() for path in folder.iterdir() if path.is_file()} == before
    assert main([*command, "overwrite=true"]) == 0
    assert names_in(folder) == RESULTS | {"truth.csv", "notes.txt"}
    assert list(pd.read_csv(folder / "effects.csv")) == ["rmst_t4"]


def test_a_disk_that_fills_up_is_named_and_costs_no_earlier_result(clinic, tmp_path, monkeypatch, capsys):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    (tmp_path / "new.csv").write_text("rmst_t1")
    inputs = [str(clinic[0] / name) for name in ("é (1)/model.ckpt", "données.csv")]
    for command in (
        ["predict", *inputs, "-o", "new.csv", "--overwrite"],
        ["train", *SMALL, "output_dir=out"],
        ["study"],
    ):
        assert main(command) == 1
        assert "The disk is full" in capsys.readouterr().err.splitlines()[-1]
    assert (tmp_path / "new.csv").read_text() == "rmst_t1"


def test_an_unwritable_folder_is_found_before_training(tmp_path, no_training, capsys):
    (tmp_path / "file").touch()
    assert main(["train", *SMALL, "output_dir=file/out"]) == 1
    assert "Cannot write to the folder" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("train", "data.path=FILE"),
        ("train data=colon", "horizons=[2,5]"),
        ("train experiment=colom", "Choose from cibmtr, colon"),
        ("train horizon=4", "Did you mean horizons?"),
        ("train folds=4", "Did you mean crossfit.folds?"),
        ("train +colour=red", "colour"),
        ("train cohort.csv", "key=value"),
        ("train horizons=2,5", "horizons=[a,b]"),
        ("train overwrite=perhaps", "overwrite"),
        ("train seed=0,1", "--multirun"),
        ("train -m --cfg job", "Only one of"),
        ("train crossfit.folds=1", "folds is 1"),
        ("train experiment=survival data.path=x.csv", "data=file"),
        ("train data.path=absent.csv horizons=1", "absent.csv"),
        ("train experiment=cibmtr", "lk1602public.sas7bdat"),
        ("train experiment=survival data.time=tim", "Did you mean 'time'?"),
        ("train experiment=survival data.covariates=[x1,time]", "role of its own"),
        ("train experiment=survival data.categorical=event", "no covariate"),
        ("train experiment=survival horizons=400", "Horizon 400"),
        ("train experiment=survival compare=[r,q]", "no learner 'q'"),
        ("train experiment=survival logger=wandb", "no logger 'wandb'"),
        ("train experiment=survival report.primary=rmst_t5", "report.primary is 'rmst_t5'"),
        ("train experiment=survival report.subgroups=x11", "report.subgroups cannot use 'x11'"),
        ("train experiment=survival report.subgroups={x1:many}", "number of groups"),
        ("train experiment=survival data.accept=everything", "no key of a serious finding"),
        ("train experiment=survival data.treated=???", "Put your answer"),
        ("train experiment=survival data.history=absent.csv", "In data.history: absent.csv"),
        ("check -m seed=0,1", "one run"),
        ("predict absent.ckpt absent.csv -o new.xlsx", "written as CSV"),
        ("predict absent.ckpt absent.csv -o new.csv", "absent.ckpt"),
        ("gather absent", "absent"),
        ("gather .", "no folder of a finished run"),
        ("study settings=[xu9]", "no simulation setting 'xu9'"),
        ("study learners=[r,q]", "no learner 'q'"),
        ("study estimands=cif_1", "xu1 has nothing to run"),
        ("study shard=1", "shard < shards"),
        ("study trainer=ddp", "one device"),
    ],
)
def test_a_mistake_gets_a_message_before_training_and_leaves_no_file(
    command, words, tmp_path, no_training, capsys
):
    assert main(command.split()) == 1
    said = capsys.readouterr().err
    assert words in said
    assert "Traceback" not in said
    assert [path for path in tmp_path.rglob("*") if path.name != "outputs"] == []


def test_a_label_that_the_terminal_cannot_show_is_escaped(clinic):
    keys = [f"path={clinic[0] / 'données.csv'}", "time=durée [ans]", "event=issue", "treatment=bras"]
    keys += ["censored=vivant", "treated=2", "drop_invalid=true", "covariates=âge"]
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")) as terminal:
        assert main(["train", *(f"data.{key}" for key in keys), "horizons=2", "estimands=none"]) == 1
    assert rb"d\xe9c\xe8s" in terminal.buffer.getvalue()


def test_ddp_in_a_sweep_is_refused_outside_slurm(no_training, capsys):
    assert main(["train", "-m", *SMALL, "trainer=ddp"]) == 1
    assert "only Slurm" in capsys.readouterr().err


@pytest.mark.usefixtures("blank_report")
def test_a_sweep_is_gathered_beside_the_settings_that_differ(tmp_path, capsys):
    assert main(["train", *SMALL, "-m", "learner=r,t", "estimands=rmst", "output_dir=sweep"]) == 0
    (tmp_path / "sweep/2").mkdir()
    assert main(["gather", "sweep"]) == 0
    assert "no results: 2" in capsys.readouterr().err
    table = pd.read_csv("sweep/sweep.csv")
    assert list(table)[:4] == ["run", "learner", "estimand", "estimate"]
    assert table["learner"].tolist() == ["r", "t"]
    effects = pd.read_csv("sweep/1/effects.csv")["rmst_t4"]
    assert table["pehe"][1] == pytest.approx(((effects - simulate("xu1", n=300).truth["rmst"]) ** 2).mean())


@pytest.mark.usefixtures("blank_report")
def test_a_sweep_over_a_networks_setting_is_gathered_with_its_losses_only_on_request(tmp_path, capsys):
    assert main(["train", *SMALL, "-m", "hazards.depth=1,2", "output_dir=sweep"]) == 0
    assert main(["gather", "sweep"]) == 0
    plain = pd.read_csv("sweep/sweep.csv")
    assert plain["hazards.depth"].unique().tolist() == [1, 2] and plain.filter(like="loss").empty
    expected = SurvivalHTE.load("sweep/1/model.ckpt").losses()
    (tmp_path / "sweep/0/model.ckpt").unlink()
    assert main(["gather", "sweep", "--losses"]) == 0
    assert "no losses" in capsys.readouterr().err
    table = pd.read_csv("sweep/sweep.csv")
    assert list(table) == [*plain, *("loss_" + expected.index)]
    np.testing.assert_allclose(table.filter(like="loss").iloc[[0, -1]], [np.nan * expected, expected])


def imported_by(*command):
    """The packages that a new process has loaded once it has run the command, and what it printed."""
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "from cutorch.cli import main; sys.exit(main())"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *command], capture_output=True, text=True, check=True
    )
    return {name.split(".")[0] for name in done.stderr.splitlines()[-1].split()}, done.stdout


@pytest.mark.parametrize(("flag", "words"), [("--help", "predict"), ("--version", cutorch.__version__)])
def test_help_and_version_import_nothing_heavy(flag, words):
    packages, printed = imported_by(flag)
    assert words in printed
    assert packages & {"cutorch", "torch", "pandas", "numpy", "hydra"} == {"cutorch"}


def test_check_imports_no_library_that_is_slow_to_load(tmp_path):
    simulate("xu3", n=300).frame.to_csv(tmp_path / "cohort.csv", index=False)
    packages, _ = imported_by("check", "data.path=cohort.csv", "report.subgroups=x1")
    assert packages & {"pandas", "torch", "sklearn", "matplotlib", "statsmodels"} == {"pandas"}


def test_predict_imports_neither_hydra_nor_lightning(clinic):
    packages, _ = imported_by(
        "predict", clinic[0] / "é (1)/model.ckpt", clinic[0] / "données.csv", "-o", "new.csv"
    )
    assert packages & {"torch", "hydra", "omegaconf", "pytorch_lightning", "matplotlib"} == {"torch"}
