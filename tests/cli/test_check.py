"""`cutorch check`, and the command with which it ends."""

import shlex

import numpy as np
import pytest
from tables import patients, with_cell

from cutorch import SurvivalHTE
from cutorch.cli import main

QUICK = ["crossfit.folds=2", "crossfit.repeats=1", "head=linear", "hazards={name:mt,steps:20}", "logger=null"]
FILE = "José's $data (1).csv"


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """The status, what was printed, and the words of the last line after `cutorch`."""
    monkeypatch.chdir(tmp_path)

    def run(table, *settings):
        table.to_csv(FILE, index=False)
        status = main(["check", f"data.path={FILE}", *settings])
        printed = capsys.readouterr().out
        program, *words = shlex.split(printed.splitlines()[-1])
        assert (program, words[0]) == ("cutorch", "train")
        return status, printed, words

    return run


def test_a_clean_file_is_described_and_gets_horizons_that_pass(check, tmp_path):
    status, printed, words = check(patients(400))
    assert status == 0
    assert "Read 400 rows" in printed
    assert "0 errors, 0 serious findings and 0 warnings" in printed
    assert [each.partition("=")[0] for each in words] == ["train", "data.path", "horizons"]
    assert check(patients(400), words[-1])[::2] == (0, words)
    assert [path.name for path in tmp_path.iterdir()] == [FILE]


@pytest.mark.usefixtures("blank_report")
def test_problems_behind_problems_are_found_and_the_command_mends_them_all(check):
    table = with_cell(patients(400), 5, "time", np.nan)
    table["days, on study"], table["Crohn's"] = table.time * 365, 1
    table.loc[::10, "age"] = 999
    status, printed, words = check(table, "data.exclude=Crohn's", "output_dir=out", *QUICK)
    assert status == 1
    assert all(each in printed for each in ("row 7", "days, on study", "999"))
    assert "data.covariates=???" in words
    assert main([word.replace("???", "[age,sex,stage]") for word in words]) == 0
    model = SurvivalHTE.load("out/model.ckpt")
    assert (model.encoding_.names, model.diagnostics().serious) == (("age", "sex", "stage"), [])


def test_what_only_the_user_knows_is_never_guessed_in_the_command(check, capsys):
    table = patients(400).assign(
        treatment=lambda each: each.treatment + 1, event=lambda each: each.event % 2 + 1
    )
    status, _, words = check(table)
    assert status == 1
    assert {"data.treated=???", "data.censored=???"} <= set(words)
    assert main(words) == 1
    assert "Put your answer" in capsys.readouterr().err


@pytest.mark.parametrize("asked", [[], ["horizons=55"]])
def test_no_horizon_is_suggested_where_nobody_has_entered_at_the_start(check, asked):
    table = patients(400).assign(seen=50.0, time=lambda each: each.time + 50)
    status, printed, _ = check(table, "data.entry=seen", *asked)
    assert status == 1 and "data.landmark=50" in printed
    assert "Suggested horizons" not in printed and "leaves 1 of the errors" in printed


def test_every_wrong_setting_is_named_at_once(check, tmp_path):
    (tmp_path / "model.ckpt").touch()
    wrong = ["horizons=-1", "modifiers=height", "report.subgroups=weight", "output_dir=."]
    status, printed, words = check(patients(400), *wrong)
    assert status == 1
    assert all(each in printed for each in ("4 errors", "positive", "'height'", "'weight'", "model.ckpt"))
    assert "horizons=-1" not in words
