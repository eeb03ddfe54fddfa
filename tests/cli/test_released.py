"""What a release took and wrote still works. released/ holds its interface and what its runs left."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from cutorch import SurvivalHTE
from cutorch.cli import COMMANDS, main, predict
from cutorch.cli.config.schema import keys_of
from cutorch.cli.launch import CONF, SCHEMAS

RELEASED = Path(__file__).with_name("released")
QUICK = ["crossfit.folds=2", "crossfit.repeats=1", "head=linear", "hazards={name:mt,steps:20}"]


@pytest.fixture
def kept(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "kept"))


def test_no_command_flag_key_or_config_has_gone():
    today = {
        "commands": COMMANDS,
        "predict": [flag for action in predict._parser()._actions for flag in action.option_strings],
        "configs": [f"{path.parent.name}={path.stem}" for path in CONF.glob("*/*.yaml")],
    } | {name: keys_of(schema) for name, schema in SCHEMAS.items()}
    for kind, names in json.loads((RELEASED / "interface.json").read_text()).items():
        assert set(names) <= set(today[kind]), kind


@pytest.mark.usefixtures("blank_report")
def test_a_config_reruns_from_a_relative_path_and_takes_the_keys_that_came_after_it(kept):
    rerun = ["train", "--config-path", "run", "--config-name", "config"]
    assert main([*rerun, "data.exclude=x1", "report.outcome=death", "output_dir=again"]) == 0
    assert SurvivalHTE.load("again/model.ckpt").encoding_.names == ("x4",)
    assert list(pd.read_csv("again/effects.csv")) == ["patient", "rmst_t2"]


@pytest.mark.usefixtures("blank_report")
def test_a_sweep_is_gathered_as_it_was_even_beside_a_run_of_today(kept):
    earlier = pd.read_csv("sweep/sweep.csv")
    settings = ["experiment=survival", "data.n=200", "estimands=rmst", "learner=x", "logger=null"]
    assert main(["train", *settings, *QUICK, "output_dir=sweep/2"]) == 0
    assert main(["gather", "sweep"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv("sweep/sweep.csv")[:-1].drop(columns="population"), earlier)


@pytest.mark.usefixtures("blank_figures")
def test_a_study_resumes_and_keeps_its_replicates(kept, monkeypatch, capsys):
    monkeypatch.setattr("cutorch.storage.studies.__version__", "9.0")
    assert (
        main(["study", "settings=xu1", "replicates=2", "n=200", "learners=r", *QUICK, "output_dir=study"])
        == 0
    )
    assert "from cutorch 0.1.0, 9.0" in capsys.readouterr().err
    table = pd.read_csv("study/results.csv")
    assert table["replicate"].tolist() == [0, 1]
    pd.testing.assert_frame_equal(table[:1], pd.read_csv(RELEASED / "study/replicates/xu1-0.csv"))
