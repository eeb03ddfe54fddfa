"""Recurrent events, with death."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import torch
from quick import ROLES, UNBALANCED, Marginal, quick

from cutorch import CrossFit, DataWarning, InputError, Numerics, SurvivalHTE
from cutorch.core.estimands import choose_estimands, targets_of
from cutorch.core.grid import Grid
from cutorch.data import from_intervals
from cutorch.datasets import simulate
from cutorch.nuisance import HazardNetwork
from cutorch.screening import checked_cohort, make_cohort
from cutorch.transforms import Outcome
from cutorch.transforms.readout import Readout

pytestmark = UNBALANCED
DRAW = simulate("recurrent", 0, 600)
GIVEN = ROLES | {"id": "id", "recurrences": DRAW.recurrences}
ARM, COUNTS = DRAW.treatment, DRAW.recurrences["id"].value_counts().reindex(range(600), fill_value=0)


@pytest.fixture(scope="module")
def model():
    return quick([1.5, 3], head="linear").fit(DRAW.frame, **GIVEN)


@pytest.mark.parametrize("wrong", ["rates", "censoring"])
def test_the_transformed_count_has_the_true_mean_if_either_nuisance_is_right(wrong):
    """Summed over every path of three steps. An event makes the next, and death, more likely."""
    leaving, paths = torch.tensor([0.2, 0.3, 0.0], dtype=torch.double), []
    for counts, death in product(product((0, 2), repeat=3), range(4)):
        chance = 1.0
        for step in range(3):
            recurs, dies = 0.3 + 0.2 * sum(counts[:step]) / 2, 0.1 + 0.05 * sum(counts[: step + 1])
            if step > death:
                chance *= counts[step] == 0
            else:
                chance *= (recurs if counts[step] else 1 - recurs) * (dies if step == death else 1 - dies)
        paths.append((chance, counts, death))
    chance, counts, death = (torch.tensor(each, dtype=torch.double) for each in zip(*paths, strict=True))
    step = torch.arange(3)
    alive, dies = (step <= death[:, None]).double(), (step == death[:, None]).double()
    events = torch.stack([dies, counts, -counts], 1)
    hazard = torch.einsum("p,pck->ck", chance, events) / (chance @ alive)
    hazard, censoring = (hazard / 2, leaving) if wrong == "rates" else (hazard, leaving / 2)
    grid = Grid(np.arange(3.0), np.arange(3.0))
    targets = targets_of(choose_estimands(["count", "count_area"], ["1"], recurrent=True), [2])
    readout, mean = Readout(targets, grid, 1, Numerics()), 0
    for last, share in enumerate([0.2, 0.8 * 0.3, 0.8 * 0.7]):
        seen = Outcome(alive * (step <= last), events * (step <= last))
        arms = torch.zeros(len(paths), dtype=torch.long)
        given = hazard.expand(len(paths), 2, -1, -1), censoring.expand(len(paths), -1)
        mean += share * chance @ readout.transform("aipcw", *given, arms, seen)
    true = chance @ counts @ torch.stack([1 + 0 * step, 2 - step], 1).double()
    assert torch.allclose(mean, true, rtol=0, atol=1e-12)


def test_the_unadjusted_count_and_its_error_are_those_of_a_plain_mean_if_nobody_is_censored():
    frame = DRAW.frame.assign(time=np.where(DRAW.event, DRAW.time, 4))
    found = quick(3, learner="plugin", head="stack").fit(frame, **GIVEN).unadjusted_effects()
    early = DRAW.recurrences[DRAW.recurrences["time"] <= 3]
    for name, worth in (("count_t3", 1 + 0 * early["time"]), ("count_area_t3", 3 - early["time"])):
        arms = pd.Series(np.bincount(early["id"], worth, 600)).groupby(ARM)
        assert found["estimate"][name] == pytest.approx(arms.mean().diff()[1])
        assert found["std_error"][name] == pytest.approx((arms.var(ddof=0) / arms.size()).sum() ** 0.5)


def test_the_unadjusted_count_is_ghosh_and_lins(model):
    found = []
    for arm in (0, 1):
        time, events = DRAW.time[arm == ARM], DRAW.recurrences[ARM[DRAW.recurrences["id"]] == arm]["time"]
        deaths = time[DRAW.event[arm == ARM] > 0]
        steps = 1 - 1 / (time >= deaths[:, None]).sum(1)
        found.append(sum(steps[deaths < each].prod() / (time >= each).sum() for each in events[events <= 3]))
    assert model.unadjusted_effects()["estimate"]["count_t3"] == pytest.approx(found[1] - found[0])


def test_the_default_finds_the_average_and_who_gains():
    draw, new = simulate("recurrent", 1), simulate("recurrent", 2, 500)
    model = SurvivalHTE(3, crossfit=CrossFit(3)).fit(
        draw.frame, **ROLES, id="id", recurrences=draw.recurrences
    )
    row, true = model.average_effects().loc["count_t3"], new.truth["count"]
    assert abs(row["estimate"] - draw.truth["count"].mean()) < 3.5 * row["std_error"]
    assert np.mean((model.predict(new.X)["count_t3"] - true) ** 2) < 0.7 * true.var()
    assert model.unadjusted_effects()["estimate"]["count_t3"] > row["upper"]


def test_effects_are_the_gaps_between_rising_curves_that_have_no_upper_bound(model, tmp_path):
    model.save(tmp_path / "model.ckpt")
    loaded, patients = SurvivalHTE.load(tmp_path / "model.ckpt"), DRAW.X[:40]
    effects, (control, treated) = model.predict(patients), loaded.predict_curves(patients, "count")
    assert list(effects)[:5] == [
        "count_t1.5",
        "count_t3",
        "count_area_t1.5",
        "count_area_t3",
        "survival_t1.5",
    ]
    assert np.allclose((treated - control)[[1.5, 3]], effects.iloc[:, :2])
    assert (np.diff(control) >= 0).all() and control.max().max() > 1
    lower, upper = loaded.curve_bands(patients, "count")[0]
    assert ((lower <= control + 1e-9) & (control <= upper + 1e-9)).all().all()
    assert list(loaded.number_needed_to_treat().index) == ["survival_t1.5", "survival_t3"]


def test_the_report_sets_death_beside_a_count_that_was_asked_for_alone(tmp_path):
    model = quick(3, estimands="count").fit(DRAW.frame, **GIVEN)
    table = model.tables("years", outcome="admissions", subgroups=["x3"])["recurrences"]
    assert list(table.index[[1, 3]]) == ["Survival at 3 years", "Admissions per year alive"]
    count, _, alive, rate = table["Control"]
    assert rate == pytest.approx(count / alive) and count == pytest.approx(
        model.adjusted_means()["estimate"].iloc[0]
    )
    assert "And death beside the count?" in model.report(tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("frame", "choices", "roles"),
    [
        ({"event": 0}, {}, {}),
        (
            {"event": DRAW.event * (1 + np.arange(600) % 2)},
            {"hazards": HazardNetwork("t", 4, 20)},
            {"clusters": np.arange(600) // 20},
        ),
        ({"treatment": np.arange(600) % 3}, {"learner": "t"}, {"landmark": 0.5, "arms": [0, 1, 2]}),
        ({}, {"cut": "ipcw"}, {"deviation": np.where(np.arange(600) % 4, np.nan, 2.2)}),
        ({}, {}, {"entry": DRAW.time / 4 * (np.arange(600) % 2)}),
        ({"x1": DRAW.X["x1"].mask(np.arange(600) % 4 == 0)}, {}, {"incomplete": "impute"}),
    ],
    ids=["no deaths", "causes", "arms", "deviation", "entry", "impute"],
)
def test_it_goes_with_the_other_designs(frame, choices, roles):
    model = quick(3, **choices).fit(DRAW.frame.assign(**frame), **GIVEN, **roles)
    adjusted, crude = (
        model.adjusted_means().loc["count_t3"],
        model.summary_.unadjusted.means(0.95).loc["count_t3"],
    )
    assert adjusted["estimate"].mean() == pytest.approx(crude["estimate"].mean(), rel=0.25)
    assert "recurrences" in model.tables()


def test_a_validation_finds_counts_that_are_three_times_as_high(model, tmp_path):
    new = simulate("recurrent", 1, 600)
    thrice = pd.concat(
        [new.recurrences.assign(time=new.recurrences["time"] * each) for each in (1, 0.9, 0.8)]
    )
    with pytest.warns(DataWarning, match=r"count_t1.5 is [234](\.\d)? times as high"):
        found = model.validate(new.frame, **GIVEN | {"recurrences": thrice})
    found.report(tmp_path / "report.html")
    answer = (tmp_path / "report.html").read_text().split("Are the predicted counts the right size?")[1]
    assert "No: they are miscalibrated" in answer[:200]


def test_with_no_deaths_there_is_no_concordance_for_survival():
    model = quick(3, head="linear").fit(DRAW.frame.assign(event=0), **GIVEN)
    assert np.isnan(model.effect_calibration().loc[("survival_t3", "concordance"), "estimate"])


def test_your_own_hazards_get_the_default_rates_and_intervals():
    model = quick(3, hazards=Marginal(), intervals=True).fit(DRAW.frame, **GIVEN)
    (lower, upper), effects = model.predict_interval(DRAW.X[:5]), model.predict(DRAW.X[:5])
    assert ((lower < effects) & (effects < upper)).all().all()


def test_only_recurrences_at_risk_count_and_those_at_either_end_do():
    frame = DRAW.frame[:40].assign(time=2.0)
    events = pd.DataFrame({"id": [0, 0, 0, 1, 1], "time": [0, 1, 2, 0.5, 1.5]})

    def kept(**roles):
        return make_cohort(frame, **GIVEN | {"recurrences": events}, **roles).recurrences.time.tolist()

    assert kept() == [0, 1, 2, 0.5, 1.5]
    assert kept(landmark=1) == kept(entry=1) == [2, 1.5]
    assert kept(deviation=np.r_[1, 1.2, np.full(38, np.nan)]) == [0, 1, 0.5]


ENDS = DRAW.frame[["id", "time"]]


@pytest.mark.parametrize(
    ("roles", "words"),
    [
        ({"recurrences": DRAW.recurrences.assign(time=lambda rows: 12 * rows["time"])}, "after the end"),
        ({"recurrences": DRAW.recurrences.assign(time=lambda rows: rows["time"] / 12)}, "very start"),
        ({"recurrences": DRAW.recurrences.assign(time=lambda rows: rows["time"] - 1)}, "before time 0"),
        (
            {"recurrences": DRAW.recurrences.assign(id=lambda rows: rows["id"] + 1000)},
            "unknown to the cohort",
        ),
        ({"recurrences": pd.concat([DRAW.recurrences, ENDS])}, "censorings too"),
        ({"recurrences": pd.concat([DRAW.recurrences] * 2)}, "repeated_patients"),
        ({"recurrences": DRAW.recurrences[:0]}, "No recurrence"),
        ({"recurrences": "admissions.csv"}, "must be a table"),
        ({"id": None}, "Give id"),
        ({"history": ENDS.assign(time=0, value=1.0)}, "no form of history with recurrent events"),
    ],
)
def test_what_cannot_be_right_is_refused(roles, words):
    with pytest.raises(InputError, match=words):
        quick(3).fit(DRAW.frame, **GIVEN | roles)


@pytest.mark.parametrize("copy", [COUNTS, COUNTS > 0, COUNTS / DRAW.time])
def test_a_covariate_that_was_counted_from_the_recurrences_stops_the_fit(copy):
    with pytest.raises(InputError, match="'stays' all but restates the recurrences"):
        quick(3).fit(DRAW.frame.assign(stays=copy), **GIVEN)


def test_questions_with_no_answer_for_a_count_are_refused(model):
    for question in (model.confounding_bounds, model.tipping_point, lambda: model.score(DRAW.frame)):
        with pytest.raises(InputError, match="with recurrent events"):
            question()
    with pytest.raises(InputError, match="Give this cohort's as recurrences"):
        model.validate(simulate("recurrent", 5, 300).frame, **ROLES, id="id")


def test_rows_for_each_event_as_r_writes_them_become_the_same_cohort():
    rows = pd.concat([DRAW.recurrences.assign(status=2), ENDS.assign(status=DRAW.event)]).sort_values(
        ["id", "time"]
    )
    rows = rows.assign(start=rows.groupby("id")["time"].shift(fill_value=0)).rename(columns={"time": "stop"})
    rows = rows.merge(DRAW.frame.drop(columns=["time", "event"]))
    with pytest.raises(InputError, match="name the value that recurs with recurring"):
        from_intervals(rows, event="status")
    cohort, _, recurrences = from_intervals(rows, event="status", recurring=2)
    read = checked_cohort(cohort, **GIVEN | {"event": "status", "recurrences": recurrences})
    assert (read.time == DRAW.time).all() and (read.cause == DRAW.event).all()
    assert (read.recurrences.counts(600) == COUNTS).all()
