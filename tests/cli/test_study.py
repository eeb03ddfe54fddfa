"""The paper's simulation study and its application."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from cutorch import CrossFit, SurvivalHTE
from cutorch.cli import main
from cutorch.core.errors import InputError
from cutorch.datasets import cibmtr, simulate
from cutorch.datasets.transplants import CODED
from cutorch.fitting.first_stage import Nuisances
from cutorch.nuisance import HazardNetwork

QUICK = ["crossfit.folds=2", "crossfit.repeats=1", "head=linear", "hazards={name:mt,steps:20}"]
FIGURES = ("propensity", "effects", "pehe", "weighted_pehe", "weighted_grd")


@pytest.fixture
def fits(tmp_path, monkeypatch):
    """One entry for each time that the nuisances are fitted."""
    monkeypatch.chdir(tmp_path)
    calls, fit = [], Nuisances.fit
    monkeypatch.setattr(Nuisances, "fit", lambda *arguments: calls.append(1) or fit(*arguments))
    return calls


@pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
def test_a_study_fits_each_replicate_once_even_when_it_is_stopped_and_continued(fits, tmp_path, capsys):
    command = [
        "study",
        *QUICK,
        "n=400",
        "settings=xu3",
        "replicates=2",
        "learners=[r,if,iptw]",
        "cuts=[aipcw,bj]",
    ]
    assert main([*command, "shards=2", "shard=1"]) == 0
    assert main(["gather", "outputs/study"]) == 0
    assert "Only 1 of 2" in capsys.readouterr().err
    assert main(command) == 0
    assert len(fits) == 2
    assert main([*command, "n=500"]) == 1
    assert "n=400" in capsys.readouterr().err

    table = pd.read_csv("outputs/study/results.csv", index_col=["replicate", "cut", "learner"])
    assert len(table) == 2 * 5
    assert all(imread(tmp_path / f"outputs/study/{name}.png").std() > 0 for name in FIGURES)
    draw = simulate("xu3", 1, 400)
    choices = {"cut": "bj", "learner": "iptw", "head": "linear", "hazards": HazardNetwork(steps=20)}
    model = SurvivalHTE(4, estimands="rmtl_1", crossfit=CrossFit(2, 1), seed=1, **choices)
    model.fit(draw.frame, time="time", event="event", treatment="treatment")
    squares = (model.out_of_fold_effects()["rmtl_1_t4"] - draw.truth["rmtl_1"]) ** 2
    overlap = draw.propensity * (1 - draw.propensity)
    found = table.loc[(1, "bj", "iptw"), ["pehe", "weighted_pehe"]].tolist()
    assert found == pytest.approx([squares.mean(), np.average(squares, weights=overlap)])


@pytest.mark.usefixtures("blank_figures")
def test_a_study_runs_the_pairs_of_cut_and_estimand_that_exist(fits):
    design = ["settings=[xu1,xu3]", "estimands=[rmst,cif_1_direct]", "cuts=[aipcw,ipcw2]", "learners=r"]
    assert main(["study", *QUICK, *design, "n=400", "replicates=1"]) == 0
    table = pd.read_csv("outputs/study/results.csv")
    total = {(setting, "rmst_t4", cut) for setting in ("xu1", "xu3") for cut in ("aipcw", "ipcw2")}
    assert set(zip(table.setting, table.estimand, table.cut, strict=True)) == {
        *total,
        ("xu3", "cif_1_direct_t4", "aipcw"),
    }


@pytest.fixture
def transplants():
    """Made up in the CIBMTR's layout. Reduced intensity only triples the hazard of relapse."""
    rng, rows = np.random.default_rng(0), 1000
    stratum = rng.integers(1, 5, rows)
    months = rng.exponential([np.where(stratum > 2, 40, 120), np.full(rows, 100), np.full(rows, 150)])
    table = pd.DataFrame({name: rng.choice([1, 2, 99], rows, p=[0.5, 0.45, 0.05]) for name in CODED}).assign(
        strataf=stratum,
        rel=months.argmin(0) == 0,
        trm=months.argmin(0) == 1,
        intxrel=months.min(0),
        intxsurv=months[1:].min(0),
        condgrp=stratum > 2,
        yeartx=rng.integers(2009, 2016, rows),
        dummycrid=np.arange(rows) + 5000,
        dummyccn=rng.integers(0, 80, rows),
    )
    table = table.astype(float)
    table.loc[:9, "intxrel"] = table.loc[8:11, ["rel", "trm"]] = np.nan
    return table


@pytest.mark.usefixtures("blank_report")
def test_the_application_finds_a_direct_effect_on_relapse_with_every_learner(transplants, fits, tmp_path):
    transplants.to_csv("made_up.csv", index=False)
    command = ["train", "experiment=cibmtr", "data.path=made_up.csv", *QUICK, "compare=[r,t,plugin]"]
    assert main([*command, "output_dir=out"]) == 0
    assert len(fits) == 1
    assert SurvivalHTE.load("out/model.ckpt").encoding_.names == (*CODED, "high_risk")
    effects = pd.read_csv("out/effects.csv", index_col="patient")
    assert effects.index[effects["rmst_t4"].isna()].tolist() == list(range(5000, 5012))

    def years_lost(relapse, death=12 / 100):
        either = relapse + death
        return relapse / either * (4 + np.expm1(-4 * either) / either)

    truth = years_lost(12 / 40) - years_lost(12 / 120)
    averages = pd.read_csv("out/average_effects.csv", index_col="estimand")
    direct = averages.loc["rmtl_relapse_direct_t4"]
    assert abs(direct.estimate - truth) < 3 * direct.std_error < truth / 2
    learners = pd.read_csv("out/learners.csv", index_col=["estimand", "learner"])
    assert learners.loc["rmtl_relapse_direct_t4", "mean"].tolist() == pytest.approx([truth] * 3, rel=0.5)
    assert imread(tmp_path / "out/learners.png").std() > 0


def test_the_cibmtr_codes_are_categories_and_99_is_missing(transplants, tmp_path):
    transplants.to_csv(tmp_path / "made_up.csv", index=False)
    cohort = cibmtr(tmp_path / "made_up.csv")
    assert cohort["kps"].cat.categories.tolist() == ["1", "2"]
    assert cohort["kps"].isna().tolist() == (transplants["kps"] == 99).tolist()
    assert cohort["high_risk"].tolist() == transplants["strataf"].isin([2, 4]).tolist()


@pytest.mark.parametrize("wrong", [{"strataf": 5}, {"rel": 1, "trm": 1}, {"intxrel": "soon"}, {"kps": 1.5}])
def test_a_file_of_another_layout_is_refused_by_column(wrong, transplants, tmp_path):
    transplants.assign(**wrong).to_csv(tmp_path / "other.csv", index=False)
    with pytest.raises(InputError, match=f"{next(iter(wrong))} .* row 2"):
        cibmtr(tmp_path / "other.csv")
