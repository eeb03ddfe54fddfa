"""The effect in another population: the estimator on known nuisances, and then the whole of it."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_truth import covers, draw, patients, samples, survival, with_cohort
from quick import ROLES, quick

from cutorch import DataWarning, InputError
from cutorch.inference.transport.density_ratio import Balance, Sample
from cutorch.inference.transport.effects import transported
from cutorch.nuisance import HazardNetwork

SHIFT = 0.6


def shifted(rows, random, shift=SHIFT):
    frame = patients(rows, random)
    return frame.assign(marker=frame["marker"] + shift)


def truth(arms=2, shift=SHIFT):
    alive = survival(shifted(300_000, np.random.default_rng(9), shift), arms=arms).mean(0)
    return alive[1:] - alive[0]


def on_known(cross_fitted, frame, tilt=SHIFT, modifier=1.0, balanced=False, cluster=None):
    """With the density ratio of a shift by `tilt`, and the hazards of this `modifier`."""
    cohort = cross_fitted.cohort

    def means(rows):
        alive = survival(rows, modifier=modifier, arms=cohort.arms)
        return np.stack([alive, 1 - alive], -1)

    own, marker = (cohort.arm[:, None] == np.arange(cohort.arms))[..., None], cohort.covariates[["marker"]]
    mean = means(cohort.covariates)
    scores = replace(
        cross_fitted, mean=mean, correction=cross_fitted.correction + own * (cross_fitted.mean - mean)
    )
    columns = (each[["marker"] * balanced].to_numpy() - frame["marker"].mean() for each in (marker, frame))
    balance, other = Balance(*columns, 0.01), Sample(frame.to_numpy(), np.ones(len(frame)), cluster)
    ratio = balance.tilted(tilt * marker["marker"].to_numpy(), cohort.weight)
    return transported(scores, ratio, means(frame), other, balance).effects(0.95)[: cohort.arms - 1]


def test_it_is_right_if_either_the_hazards_or_the_ratio_are():
    cross_fitted, frame = draw(rows=30_000), shifted(30_000, np.random.default_rng(1))

    def error(**wrong):
        found = on_known(cross_fitted, frame, **wrong).iloc[0]
        return abs(found["estimate"] - truth()[0]) / found["std_error"]

    assert max(error(tilt=0), error(modifier=0), error(tilt=0, modifier=0, balanced=True)) < 3.5
    assert error(tilt=0, modifier=0) > 15


@pytest.mark.parametrize("design", ["three arms", "a small sample and flat hazards", "clusters"])
def test_the_intervals_allow_for_both_samples(design):
    random, arms = np.random.default_rng(1), 2 + (design == "three arms")
    true, covered, template = truth(arms), [], shifted(600, np.random.default_rng(2))
    for cohort in samples(150, 600, arms=arms):
        frame, options = (
            template.assign(age=random.normal(60, 10, 600), marker=random.normal(SHIFT, 1, 600)),
            {},
        )
        if design == "clusters":  # Each patient of the other sample is there 20 times.
            frame, options = frame.iloc[np.arange(600) % 30], {"cluster": np.arange(600) % 30}
            cohort = with_cohort(cohort, cluster=np.arange(600) % 100)
        elif arms == 2:
            frame, options = frame[:30], {"modifier": 0.0, "balanced": True}
        covered.append(covers(on_known(cohort, frame, **options), true).all())
    assert 0.89 < np.mean(covered) < 1


def with_frailty(frame, random):
    """A covariate that goes closely with age."""
    return frame.assign(frailty=frame["age"] / 10 + random.normal(0, 0.2, len(frame)))


@pytest.fixture(scope="module")
def table():
    cohort = draw(rows=2000, confounding=0).cohort
    frame = with_frailty(cohort.covariates, np.random.default_rng(3))
    return frame.assign(time=cohort.time, event=cohort.cause, treatment=cohort.arm)


@pytest.fixture(scope="module")
def model(table):
    """Its hazards are hardly trained, so the weights must do the work."""
    model = quick(1, estimands="survival", head="constant", hazards=HazardNetwork(width=4, steps=3))
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return model.fit(table, **ROLES)


@pytest.mark.filterwarnings("error::cutorch.DataWarning")
def test_the_cohort_itself_gives_its_average_effects(model, table):
    found, own = model.transported_effects(table), model.average_effects()
    assert found.index.equals(own.index) and found.columns.equals(own.columns)
    np.testing.assert_allclose(found, own, atol=0.2 * own["std_error"].item())


@pytest.mark.filterwarnings("error::cutorch.DataWarning")
def test_a_shift_by_sampling_or_by_weights_is_followed_with_no_alarm(model):
    random = np.random.default_rng(4)
    moved, same = (with_frailty(shifted(2000, random, each), random) for each in (SHIFT, 0))
    assert not covers(model.average_effects(level=0.999), truth()).item()
    for frame, weights in ((moved, None), (same.assign(w=np.exp(SHIFT * same["marker"])), "w")):
        found = model.transported_effects(frame, weights, level=0.999)
        assert covers(found, truth()).item() and found.attrs["outside"] == []


def test_patients_outside_the_cohort_are_refused_until_accepted(model):
    random = np.random.default_rng(5)
    frame = with_frailty(patients(600, random), random).rename(index="p{}".format)
    frame.iloc[:10, frame.columns.get_loc("marker")] = 12.0
    frame.iloc[10:100, [0, 3]] = random.normal([50, 7], [3, 0.3], (90, 2))  # Each is usual, but not together.
    with pytest.raises(InputError, match="'p0', 'p1'") as refused:
        model.transported_effects(frame)
    assert {each.key for each in refused.value.findings} == {"outside_target"}
    table = model.transported_effects(frame, accept="outside_target")
    outside = set(table.attrs["outside"])
    assert set(frame.index[:10]) <= outside and len(outside ^ set(frame.index[:100])) < 10
    assert table.attrs["accepted"] == ["outside_target"]


def test_a_sample_in_another_unit_or_without_a_covariate_is_refused(model, table):
    with pytest.raises(InputError, match="'age' is in another unit"):
        model.transported_effects(table.assign(age=12 * table["age"]), accept="outside_target")
    with pytest.raises(InputError, match="'marker' missing"):
        model.transported_effects(table.assign(marker=np.nan))


def test_new_categories_are_outside_unless_the_cohort_has_as_many_of_its_own(table):
    def coded(rows, name):
        return rows.assign(
            variant=[f"{name}{each // 40}" if each % 20 == 0 else "none" for each in range(len(rows))]
        )

    with warnings.catch_warnings(action="ignore", category=DataWarning):
        model = quick(1, estimands="survival", head="constant")
        model.fit(coded(table[:600], "old"), **ROLES, accept="outside_target")
        new = coded(table[600:900], "new").astype({"stage": str})
        assert model.transported_effects(new).attrs["outside"] == []
        new.loc[:609, "stage"] = "IV"
        assert model.transported_effects(new).attrs["outside"] == list(range(600, 610))


def test_bad_input_is_refused_with_its_cause(model, table):
    for frame, weights, words in [
        (table[:5], None, "5 rows, too few"),
        (table.drop(columns="age"), None, "no column 'age'"),
        (table, pd.Series(1.0, table.index).mask(table.index == 7), "row 7"),
        (table, [1, 2], "2 values for 2,000 rows"),
    ]:
        with pytest.raises(InputError, match=words):
            model.transported_effects(frame, weights)
