"""Each keyword of a design reaches the model from the command line, and shows in the terminal."""

from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from tables import patients

from cutorch import SurvivalHTE
from cutorch.cli import main
from cutorch.report.numerals import digits

QUICK = ["crossfit.folds=2", "crossfit.repeats=1", "head=linear", "hazards={name:mt,steps:20}", "logger=null"]
ROLES = {"time": "time", "event": "event", "treatment": "treatment"}
ROWS = 400

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")


@pytest.fixture
def train(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(table, *settings):
        table.to_csv("cohort.csv", index=False)
        fixed = ["data.path=cohort.csv", "horizons=3", "estimands=rmst", "output_dir=out", "overwrite=true"]
        assert main(["train", *fixed, *QUICK, *settings]) == 0, capsys.readouterr().err
        return SurvivalHTE.load("out/model.ckpt"), capsys.readouterr()

    return run


def assert_as_in_python(loaded, table, **keywords):
    model = SurvivalHTE(**loaded.get_params(deep=False)).fit(table, **ROLES | keywords)
    pd.testing.assert_frame_equal(loaded.average_effects(), model.average_effects())


@pytest.mark.usefixtures("blank_report")
def test_several_arms_with_known_chances_and_modifiers(train, capsys):
    table = patients(ROWS, treatment=np.resize(["Obs", "Lev+5FU", "é 2", "other"], ROWS))
    chances = "propensity={Obs:1/3,Lev+5FU:1/3,é 2:1/3}"
    model, said = train(table, "data.arms=[Obs,Lev+5FU,é 2]", chances, "modifiers=age")
    assert model.propensity == dict.fromkeys(["Obs", "Lev+5FU", "é 2"], 1 / 3)
    assert_as_in_python(model, table, arms=["Obs", "Lev+5FU", "é 2"])
    [line] = [each for each in said.out.splitlines() if each.endswith("rmst_t3_é 2_vs_Obs")]
    for answers in (model.average_effects(), model.unadjusted_effects()):
        assert f"{answers.estimate['rmst_t3_é 2_vs_Obs']:+.2f}" in line
    assert pd.read_csv("out/effects.csv").isna().all(axis=1).tolist() == (table.treatment == "other").tolist()

    Path("new.csv").write_text(table[["age"]].to_csv(index=False).replace("age\n", "age\n\n"))
    assert main(["predict", "out/model.ckpt", "new.csv", "-o", "effects.csv"]) == 0
    assert "1 empty row: 2" in capsys.readouterr().err
    pd.testing.assert_frame_equal(pd.read_csv("effects.csv"), model.predict(table), rtol=1e-10)


@pytest.mark.usefixtures("blank_report")
def test_entry_as_a_date_with_a_landmark(train):
    table, start = patients(ROWS), pd.Timestamp("2000-01-01")
    days = pd.DataFrame({"exit": np.ceil(table.time * 365.25), "seen": np.resize([0, 0, 100, 300], ROWS)})
    table, days = table[days.seen < days.exit], days[days.seen < days.exit]
    dates = days.apply(lambda each: start + pd.to_timedelta(each, "D")).assign(diagnosis=start)
    keys = ["data.start=diagnosis", "data.end=exit", "data.entry=seen", "data.landmark=0.5"]
    model, said = train(table.drop(columns="time").join(dates), *keys)
    years = table.assign(time=days.exit / 365.25, seen=days.seen / 365.25)
    assert_as_in_python(model, years, entry="seen", landmark=0.5)
    assert "from 0.5 years to 3 years" in said.out


@pytest.mark.usefixtures("blank_report")
def test_a_history_from_a_file_and_deviations(train):
    random = np.random.default_rng(1)
    stopped = random.exponential(8, ROWS).round(3)
    table = patients(ROWS, id=[f"{each:04}" for each in range(ROWS)])
    table["stopped"] = np.where(stopped < table.time, stopped, np.nan)
    visits = pd.concat(
        [table[["id"]].assign(time=each, marker=random.normal(size=ROWS).round(2)) for each in (0, 1)]
    )
    visits.to_csv("visits.txt", sep=";", decimal=",", index=False)
    model, said = train(table, "data.id=id", "data.history=visits.txt", "data.deviation=stopped")
    assert_as_in_python(model, table, id="id", history=visits, deviation="stopped")
    assert "per-protocol" in said.out.lower()


def test_later_starts_as_dates_reach_the_terminal_and_the_page(train, monkeypatch):
    monkeypatch.setattr("cutorch.report.canvas._laid_out", lambda *_: Figure((0.1, 0.1)))
    table, start = patients(ROWS), pd.Timestamp("2000-01-01")
    days = pd.DataFrame({"exit": np.ceil(table.time * 365.25), "began": np.resize([0, 90, 180, 400], ROWS)})
    days["began"] = days.began.where((days.began < days.exit) & (table.pop("treatment") == 1))
    dates = days.apply(lambda each: start + pd.to_timedelta(each, "D")).assign(diagnosis=start)
    keys = ["data.start=diagnosis", "data.end=exit", "data.treatment_time=began", "data.grace=0.5"]
    model, said = train(table.drop(columns="time").join(dates), *keys)
    years = table.assign(time=days.exit / 365.25, began=days.began / 365.25)
    assert_as_in_python(model, years, treatment=None, treatment_time="began", grace=0.5)
    assert "starting by 0.5 years against never starting" in said.out
    page = Path("out/report.html").read_text("utf-8")
    for words in ("emulated a target trial", "Mean weight", "When patients started", "Not started within"):
        assert words in page
    assert "Hazard ratio" not in page and "Time 0 is when treatment starts" not in page


def test_what_was_accepted_and_the_readers_warnings_reach_the_terminal_and_the_page(train):
    table = patients(ROWS, event=lambda each: each.event.map({0: "censored", 1: "died", 2: "discharged"}))
    model, said = train(table, "data.accept=desirable", "data.sheet=2")
    assert model.diagnostics().accepted == ["desirable"] and "file" in model.diagnostics().warnings
    assert "Serious:" not in said.err and "you accepted: desirable" in said.out
    assert "sheet is ignored" in Path("out/report.html").read_text("utf-8")


def test_without_overlap_the_terminal_leads_with_the_reports_population_and_numbers(train):
    table = patients(ROWS)
    table["treatment"] *= table.stage != "I"
    model, said = train(table, "hazards.steps=null")  # The propensity is sampled with them.
    assert "overlap population" in said.out
    overlap, everyone = (
        digits(model.targets_[0], model.average_effects(each).iloc[0])[1].replace("−", "-")
        for each in ("overlap", "all")
    )
    assert overlap != everyone
    assert overlap in said.out
    assert overlap in Path("out/report.html").read_text("utf-8").replace("−", "-")


def test_the_plan_leads_and_a_rerun_clears_only_what_the_earlier_run_exported(train, tmp_path, monkeypatch):
    monkeypatch.setattr("cutorch.report.canvas._laid_out", lambda *_: Figure((0.1, 0.1)))
    plan = [
        "report.outcome={1:relapse,2:death}",
        "report.primary=cif_2",
        "report.subgroups={sex:null,age:[60]}",
        "report.labels={age:Age (years),treatment:[Arm,{1:new drug}]}",
        "report.docx=true",
    ]
    _, said = train(patients(ROWS), "estimands=[rmst,cif_2]", *plan, "report.export=true")
    assert said.out.index("Risk of death by time 3 (primary)") < said.out.index("rmst_t3")
    exported = tmp_path / "out/report_files"
    assert {".csv", ".pdf", ".svg"} <= {each.suffix for each in exported.iterdir()}
    assert "Age (years): > 60" in (exported / "forest.csv").read_text("utf-8")
    assert docx.Document("out/report.docx").paragraphs[0].text == "New drug against control"
    assert "<h1>New drug against control" in Path("out/report.html").read_text("utf-8")
    (exported / "mine.csv").touch()
    train(patients(ROWS))
    assert not Path("out/report.docx").exists()
    assert [each.name for each in exported.iterdir()] == ["mine.csv"]
