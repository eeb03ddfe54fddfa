"""A serious finding stops the command, what is accepted is marked, and only its own files are replaced."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from tables import patients

from cutorch import estimator
from cutorch.cli import main
from cutorch.cli.launch import CONF
from cutorch.core.findings import warn

QUICK = ["crossfit.folds=2", "crossfit.repeats=1", "head=linear", "hazards={name:mt,steps:20}", "logger=null"]
RUN = ["data.path=cohort.csv", "horizons=3", "estimands=rmst", *QUICK]
TRAIN = ["train", *RUN, "output_dir=out"]

pytestmark = pytest.mark.usefixtures("blank_report")


@pytest.fixture(autouse=True)
def cohort(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    patients(300).to_csv("cohort.csv", index=False)
    patients(300, days=lambda table: (365.25 * table.time).round()).to_csv("leaky.csv", index=False)


@pytest.fixture
def found_after_training(monkeypatch):
    def summarise(*arguments):
        warn("leftover_confounding", "Planted.", private="Row MRN-17.")
        return real(*arguments)

    real = estimator.summarise
    monkeypatch.setattr(estimator, "summarise", summarise)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_a_leak_leaves_no_effects_and_the_earlier_runs_are_kept_apart(capsys):
    leaky = [*TRAIN, "data.path=leaky.csv", "overwrite=true"]
    assert main(leaky) == 1 and not Path("out").exists()
    assert main(TRAIN) == 0
    earlier = contents("out")
    assert main([*TRAIN, "overwrite=true", "data.time=tim"]) == 1 and contents("out") == earlier
    Path("out/notes.txt").write_text("mine")
    assert main(leaky) == 1
    (aside,) = Path("out").glob("earlier-*")
    assert contents("out") == {"notes.txt": b"mine"} and contents(aside) == earlier
    assert str(aside) in capsys.readouterr().err


def test_check_exits_with_1_on_a_leak_and_asks_for_the_baseline(capsys):
    assert main(["check", *RUN, "data.path=leaky.csv"]) == 1
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert "data.covariates=???" in words and not any(word.startswith("data.exclude") for word in words)
    assert main(["check", *RUN, "data.path=leaky.csv", "data.accept=after_baseline"]) == 0
    assert "accepted: after_baseline" in capsys.readouterr().out


@pytest.mark.usefixtures("found_after_training")
def test_a_rerun_with_accept_resumes_and_marks_every_table(capsys):
    assert main([*TRAIN, "compare=t"]) == 1
    said = capsys.readouterr()
    assert "MRN-17" in said.err and "Average effect" not in said.out and contents("out") == {}
    trained = len(list(Path("out/.training").iterdir()))
    assert main([*TRAIN, "compare=t", "data.accept=leftover_confounding"]) == 0
    said = capsys.readouterr()
    assert said.err.count("Resuming") == trained > 0 and "accepted: leftover_confounding" in said.out
    assert main(["predict", "out/model.ckpt", "cohort.csv", "-o", "new.csv"]) == 0
    shutil.copytree("out", "sweep/0")
    assert main(["gather", "sweep"]) == 0
    tables = [*Path("out").glob("*.csv"), Path("new.csv"), Path("sweep/sweep.csv")]
    assert len(tables) == 5
    for path in tables:
        assert set(pd.read_csv(path)["accepted"]) == {"leftover_confounding"}
        assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    assert set(pd.read_csv("sweep/sweep.csv")["population"]) == {"all"}
    assert not any(b"MRN-17" in content for content in contents("out").values())


def test_a_sweep_goes_on_past_a_job_that_is_stopped_and_exits_with_1():
    assert main([*TRAIN[:1], *TRAIN[2:], "-m", "data.path=leaky.csv,cohort.csv"]) == 1
    assert [path.parent.name for path in Path("out").glob("*/average_effects.csv")] == ["1"]


@pytest.mark.usefixtures("found_after_training", "blank_figures")
def test_a_study_is_stopped_too():
    study = ["study", *QUICK[:-1], "settings=xu1", "replicates=1", "n=300", "learners=r", "output_dir=out"]
    assert main(study) == 1 and not list(Path("out").rglob("*.csv"))
    assert main([*study, "data.accept=leftover_confounding"]) == 0
    assert set(pd.read_csv("out/results.csv")["accepted"]) == {"leftover_confounding"}


def test_losses_on_other_grids_are_never_in_one_ranking():
    assert main([*TRAIN, "-m", "numerics.steps=8,16", "hazards.width=2,4", "propensity=0.5"]) == 0
    assert main(["gather", "out", "--losses"]) == 0
    table = pd.read_csv("out/sweep.csv")
    assert table["loss_group"].tolist() == [1, 1, 2, 2] and "loss_hazards" not in table
    assert table.groupby("loss_group")["excess_hazards"].min().tolist() == [0, 0]
    for run in ("out/1", "out/3"):
        shutil.rmtree(run)
    assert main(["gather", "out", "--losses"]) == 1


def test_no_file_of_the_users_is_replaced_even_on_request():
    assert main(TRAIN) == 0
    mine = Path("cohort.csv").read_bytes()
    for name in (
        "effects.csv",
        "average_effects.csv",
        "report.html",
        "model.ckpt",
        "config.yaml",
        "learners.csv",
    ):
        shutil.copytree("out", "other")
        Path("other", name).write_bytes(mine)
        before = contents("other")
        assert main([*TRAIN, "output_dir=other", "overwrite=true", "compare=t"]) == 1
        assert contents("other") == before
        shutil.rmtree("other")
    shutil.copytree("out", "sweep/0")
    predict = ["predict", "out/model.ckpt", "cohort.csv", "--overwrite", "-o"]
    for name, command in {
        "sweep/sweep.csv": ["gather", "sweep"],
        "mine.csv": [*predict, "mine.csv"],
        "mine.pdf": [*predict, "new.csv", "--explain", "--figure", "mine.pdf"],
    }.items():
        Path(name).write_bytes(mine)
        assert main(command) == 1 and Path(name).read_bytes() == mine
    patients(300)[:1].to_csv("cohort.csv", index=False)
    for _ in range(2):
        assert main([*predict, "new.csv", "--explain", "--figure", "new.pdf"]) == 0


def test_what_a_run_leaves_for_sharing_holds_no_id_and_no_path_of_the_data(tmp_path, monkeypatch):
    monkeypatch.undo()
    monkeypatch.chdir(tmp_path)
    table = patients(300, id=[f"MRN-{4400 + row}" for row in range(300)])
    table.loc[:2, "time"], table.loc[17, "age"] = np.nan, 31337
    table.to_csv(path := tmp_path / "ward_seven.csv", index=False)
    keys = [f"data.path={path}", "data.id=id", "data.drop_invalid=true", "data.sheet=2", "report.export=true"]
    assert main([*TRAIN, *keys, "logger=csv"]) == 0
    shared = repr(torch.load("out/model.ckpt", weights_only=True))
    for file in Path("out").rglob("*.*"):
        if file.suffix in (".html", ".csv", ".txt", ".yaml") and file.name not in (
            "config.yaml",
            "effects.csv",
        ):
            shared += file.read_text("utf-8")
    assert [word for word in ("MRN-", "ward_seven", tmp_path.name) if word in shared] == []


@pytest.mark.examples
@pytest.mark.parametrize(
    "name", sorted({path.stem for path in CONF.glob("data/*.yaml")} - {"file", "cibmtr"})
)
def test_every_cohort_that_comes_with_the_package_runs_with_nothing_accepted(name):
    experiments = {"one_cause": "survival", "simulation": "competing_risks"}
    chosen = ["data=gbsg", "horizons=5"] if name == "gbsg" else [f"experiment={experiments.get(name, name)}"]
    assert main(["train", *chosen]) == 0
