"""Notes, pictures, genes, records and a module of one's own, from files."""

import shlex
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from PIL import Image as Pillow

from cutorch import DataWarning, InputError, SurvivalHTE
from cutorch.cli import main
from cutorch.cli.config import inputs, sources
from cutorch.cli.launch import launch
from cutorch.data import with_records
from cutorch.datasets import simulate
from cutorch.encoders.choice import NAMED
from cutorch.screening import make_cohort

QUICK = ["crossfit.folds=2", "crossfit.repeats=1", "head=linear", "hazards={name:mt,steps:20}", "logger=null"]
RUN = ["data.path=study/cohort.csv", "data.id=id", "horizons=[2]", "estimands=rmst", "output_dir=out", *QUICK]
ROWS = 160


@pytest.fixture
def table(tmp_path, monkeypatch):
    """Its file and its pictures are in a folder that is not the working one."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study").mkdir()
    table = simulate("multimodal", n=ROWS).frame.assign(id=[f"{row:04d}" for row in range(ROWS)])
    for name, pixels in zip(table.id, table.scan, strict=True):
        Pillow.fromarray(pixels).save(f"study/{name}.png")
    table["scan"], table["note"] = table.id + ".png", table.note.str.replace(". ", ".\n", n=1)
    table.loc[3, ["note", "scan"]] = None
    return table


def written(table):
    table.to_csv("study/cohort.csv", index=False)


def configured(*arguments):
    configs = []
    launch("train", arguments, configs.append)
    return inputs.choices_of(configs[0].encoders)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["encoders.note=text"], {"note": {"name": "text"}}),
        (["encoders={note:text}"], {"note": {"name": "text"}}),
        (["encoders.résumé (GP)=text"], {"résumé (GP)": {"name": "text"}}),
        (
            ["encoders.gp.note=text", "encoders.gp.note.model=a/b-1.5"],
            {"gp.note": {"name": "text", "model": "a/b-1.5"}},
        ),
        (['encoders.g={name: vector, columns: "gene_*"}'], {"g": {"name": "vector", "columns": "gene_*"}}),
        (
            ["encoders.g.name=vector", "encoders.g.columns=[a,b]"],
            {"g": {"name": "vector", "columns": ["a", "b"]}},
        ),
        (["encoders.ecg._target_=a.Net", "encoders.ecg.width=3"], {"ecg": {"_target_": "a.Net", "width": 3}}),
        (
            ["experiment=multimodal", "encoders.scan=null", "encoders.note.finetune=true"],
            {"note": {"name": "text", "finetune": True}},
        ),
    ],
)
def test_every_spelling_of_an_encoder_reaches_its_column(arguments, expected):
    assert configured(*arguments) == expected


def test_check_knows_the_settings_that_the_encoders_have():
    assert {
        name: tuple(each.name for each in fields(kind)) for name, kind in NAMED.items()
    } == inputs.SETTINGS


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("encoders.note=txt", "Give one of text, image"),
        ("encoders.note={name:text,size:3}", "has no setting size"),
        ("encoders.notes=text", "notes"),
        ("encoders.id=text", "also a role"),
        ("encoders.g={name:vector,columns:gene_*}", "No column matches"),
        ("encoders.scan._target_=nowhere.Net", "cannot be built"),
        ("data.records=study/none.csv", "In data.records"),
    ],
)
def test_a_wrong_setting_is_refused_before_training(table, capsys, setting, message):
    written(table)
    assert main(["train", *RUN, setting]) != 0
    assert message in capsys.readouterr().err


def test_the_refusal_of_a_dropped_column_proposes_an_encoder_only_where_one_would_do(table):
    table["name"] = [f"Mrs Ann Smith{row}" for row in range(ROWS)]
    with pytest.raises(InputError) as caught:
        make_cohort(table, time="time", event="event", treatment="treatment", id="id")
    said = {finding.columns[0]: finding.message for finding in caught.value.findings}
    assert "encoders={'note': 'text'} (command line: encoders.note=text)" in said["note"]
    assert "encoders.scan=image" in said["scan"]
    assert "encoders" not in said["name"]


def test_check_finds_a_lost_picture_without_torch(table):
    written(table.assign(scan=table.scan.replace("0005.png", "lost.png")))
    code = "import sys; from cutorch.cli import main; main(sys.argv[1:]); assert 'torch' not in sys.modules"
    done = subprocess.run(
        [sys.executable, "-c", code, "check", *RUN], capture_output=True, text=True, check=True
    )
    assert "Column 'scan' names no file in 1 row: 7." in done.stdout


@pytest.mark.usefixtures("blank_report")
def test_the_command_that_check_proposes_trains_and_predict_reads_the_same_files(table, capsys):
    genes = pd.DataFrame(np.random.default_rng(0).normal(size=(ROWS, 100)).round(2)).add_prefix("gene_")
    table = table.join(genes)
    written(table)
    assert main(["check", *RUN]) == 1
    _, *words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert main(words) == 0
    assert "Read by encoders: gene (100 columns), note, scan" in capsys.readouterr().out
    assert main(["predict", "out/model.ckpt", "study/cohort.csv", "-o", "new.csv"]) == 0
    expected = SurvivalHTE.load("out/model.ckpt").predict(table.assign(scan="study/" + table.scan))
    np.testing.assert_allclose(pd.read_csv("new.csv"), expected, atol=1e-4)


@pytest.mark.usefixtures("blank_report")
def test_dated_records_and_a_module_of_ones_own_go_from_train_to_predict(table, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    rng = np.random.default_rng(0)
    with open("traces.py", "w") as file:
        file.write("from torch import nn\n\ndef net(width):\n    return nn.Linear(6, width)\n")
    for name in table.id:
        np.save(f"study/{name}.npy", rng.normal(size=6))
    table = table.drop(columns=["note", "scan"]).assign(ecg=table.id + ".npy", seen="2020-06-01")
    days = pd.Timestamp("2020-06-01") + pd.to_timedelta(rng.integers(-900, 30, 800), "D")
    records = pd.DataFrame(
        {"id": rng.choice(table.id, 800), "time": days, "code": rng.choice(["0420", "420"], 800)}
    )
    records.to_csv("codes.csv", index=False, date_format="%d/%m/%Y")
    written(table)
    own = ["encoders.ecg={_target_:traces.net,width:2}", "data.records=codes.csv", "data.start=seen"]
    assert main(["train", *RUN, *own, "data.covariates=[x1]"]) == 0
    printed = capsys.readouterr()
    assert "Read by encoders: ecg, records" in printed.out and "from after baseline" in printed.err

    predict = ["predict", "out/model.ckpt", "study/cohort.csv", "-o", "new.csv", "--id", "id"]
    for needed, value in (("--config", "out/config.yaml"), ("--records", "codes.csv"), ("--start", "seen")):
        assert main(predict) != 0
        assert needed in capsys.readouterr().err
        predict += [needed, value]
    assert main(predict) == 0
    model = SurvivalHTE.load("out/model.ckpt", {"ecg": sys.modules.pop("traces").net(2)})
    with pytest.warns(DataWarning, match="after baseline"):
        table = with_records(table.assign(ecg="study/" + table.ecg), records, id="id", start="seen")
    np.testing.assert_allclose(pd.read_csv("new.csv")[["rmst_t2"]], model.predict(table), atol=1e-4)


@pytest.mark.parametrize(
    "layout",
    [
        ["subject_id", "time", "code", "numeric_value"],
        ["person_id", "measurement_date", "measurement_concept_id", "value_as_number"],
    ],
    ids=["MEDS", "OMOP"],
)
def test_records_in_a_standard_layout_reach_patients_whose_ids_have_leading_zeros(table, layout):
    written(table.drop(columns=["note", "scan"]).assign(seen="2020-06-01"))
    records = [(name, "2020-01-15", 3004501, row + 0.5) for row, name in enumerate(table.id)]
    pd.DataFrame(records, columns=layout).to_csv("codes.csv", index=False)
    configs = []
    launch("train", [*RUN, "data.records=codes.csv", "data.start=seen"], configs.append)
    read = sources.load(configs[0]).frame["records"]
    assert [np.nanmax(own.value) for own in read] == [row + 0.5 for row in range(ROWS)]
