import numpy as np
import pandas as pd
import pytest

from cutorch import DataWarning
from cutorch.checks.positivity import find_support
from cutorch.screening import make_cohort


def people(rows, random):
    return pd.DataFrame(
        {
            "egfr": random.normal(72, 22, rows),
            "age": random.normal(60, 10, rows),
            "marker": random.lognormal(0, 1, rows),
            "stage": random.choice(["I", "II", "III", "IV"], rows),
            "pregnant": (random.random(rows) < 0.006) * 1.0,
            "albumin": np.where(random.random(rows) < 0.02, np.nan, random.normal(4, 0.5, rows)),
        }
    )


def study(never=None, rows=4000, seed=0, arm=None, **roles):
    random = np.random.default_rng(seed)
    frame = people(rows, random)
    arm = random.random(rows) < 0.5 if arm is None else arm
    arm = arm if never is None else arm & ~never(frame).to_numpy()
    outcome = {"time": random.exponential(size=rows), "event": random.integers(0, 2, rows)}
    return make_cohort(frame, treatment=1 * arm, **outcome, **roles)


NEVER_TREATED = {
    "egfr": lambda d: d.egfr < 30,
    "age": lambda d: d.age > 83,
    "marker": lambda d: d.marker.between(2, 3),
    "pregnant": lambda d: d.pregnant == 1,
    "albumin": lambda d: d.albumin.isna(),
    "age egfr": lambda d: (d.age > 70) & (d.egfr < 50),
    "age stage": lambda d: (d.age > 73) & (d.stage == "IV"),
    "age egfr stage": lambda d: (d.age > 63) & (d.egfr < 65) & (d.stage == "IV"),
    "egfr age": lambda d: d.age - 0.5 * d.egfr > 52,
}


@pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
@pytest.mark.parametrize("names", NEVER_TREATED)
def test_new_patients_of_a_kind_that_was_never_treated_are_told_from_the_rest(names):
    cohort = study(NEVER_TREATED[names])
    support, new = find_support(cohort), people(20_000, np.random.default_rng(1))
    held, lacking = support.holds(cohort.encoding.clean(new)), NEVER_TREATED[names](new).to_numpy()
    assert held[lacking].mean() < 0.15
    assert held[~lacking].mean() > 0.99
    assert {name for gap in support.gaps for name in gap.names} == set(names.split())
    for gap in support.gaps:
        assert gap.arm == 1
        assert cohort.arm[gap.covers(cohort.covariates)].tolist() == [0] * gap.rows


@pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
def test_a_few_rows_among_very_many_are_found_though_a_sample_would_miss_them():
    cohort = study(lambda d: d.age > 94, rows=100_000)
    assert not find_support(cohort).holds(cohort.covariates)[cohort.covariates.age > 94].any()


def test_the_warning_names_the_covariate_its_range_and_the_rows():
    cohort = study(NEVER_TREATED["egfr"])
    support, new = find_support(cohort), cohort.covariates.iloc[:3].assign(egfr=[80.0, 12.0, np.nan])
    words = r"1 of 3 patients.*treated arm had nobody with 'egfr' below (29|3[01]).*row: 1"
    with pytest.warns(DataWarning, match=words):
        support.warn(new)
    assert support.holds(new).tolist() == [True, False, True]


@pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
def test_every_row_of_a_trial_is_supported_whatever_its_covariates_are_like():
    random = np.random.default_rng(0)
    frame = people(300, random).assign(zero=0.0, same="x", once=np.arange(300) == 0)
    cohort = make_cohort(frame, time=random.random(300), event=np.ones(300), treatment=np.arange(300) % 2)
    assert find_support(cohort).holds(cohort.covariates).all()


def test_among_several_arms_the_one_that_lacks_them_is_named():
    random = np.random.default_rng(0)
    frame = people(3000, random)
    arm = np.where(frame.age > 75, random.choice(["A", "C"], 3000), random.choice(["A", "B", "C"], 3000))
    outcome = {"time": random.random(3000), "event": np.ones(3000)}
    (gap,) = find_support(make_cohort(frame, treatment=arm, arms=["A", "B", "C"], **outcome)).gaps
    assert (gap.arm, gap.arm_name, gap.names) == (1, "arm 'B'", ("age",))


def test_what_no_arm_held_is_not_supported():
    cohort = study()
    new = people(3, np.random.default_rng(2)).assign(age=[60, 160, 60], stage=["I", "I", "V"])
    assert find_support(cohort).holds(cohort.encoding.clean(new)).tolist() == [True, False, False]


@pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
@pytest.mark.parametrize("share", [0.5, 0.1])
def test_trials_seldom_show_a_gap(share):
    arms = np.random.default_rng(3).random((30, 500)) < share
    assert sum(bool(find_support(study(rows=500, seed=s, arm=a)).gaps) for s, a in enumerate(arms)) <= 3


def test_clusters_that_were_randomised_whole_are_no_gaps():
    random, site = np.random.default_rng(0), np.repeat(np.arange(20), 100)
    frame = pd.DataFrame(random.normal(size=(20, 3))[site]).add_prefix("of_site")
    outcome = {"time": random.exponential(size=2000), "event": random.integers(0, 2, 2000)}
    assert not find_support(make_cohort(frame, treatment=site % 2, clusters=site, **outcome)).gaps


@pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
@pytest.mark.parametrize("outermost", [29.7531, 30.0317, 31.3377])
def test_the_bounds_of_a_gap_do_not_tell_the_arms_outermost_value(outermost):
    """They are the same whichever patient of a bin is the last to be treated."""
    random = np.random.default_rng(0)
    egfr = np.sort(np.r_[random.uniform(10, 100, 2000), outermost])
    arm, bounds = (random.random(len(egfr)) < 0.5) & (egfr > 35), set()
    outcome = {"time": random.exponential(size=len(egfr)), "event": np.ones(len(egfr))}
    for last in np.searchsorted(egfr, outermost) + np.arange(5):
        treatment = arm | (np.arange(len(egfr)) == last)
        gaps = find_support(make_cohort(pd.DataFrame({"egfr": egfr}), treatment=treatment, **outcome)).gaps
        bounds.add(gaps[0].region[0].high)
    assert len(bounds) <= 2 and all(round(bound, 1) == bound for bound in bounds)


@pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
def test_with_later_starts_those_who_die_before_they_could_start_are_no_gap():
    random = np.random.default_rng(0)
    frail = random.random(2000) < 0.05
    time, start = np.where(frail, 0.1, 5) * random.uniform(0.5, 1, 2000), random.uniform(0.2, 2, 2000)
    never = ~frail & (random.random(2000) < 0.05)
    frame = pd.DataFrame({"frail": 1 * frail, "never": 1 * never})
    roles = {"time": time, "event": frail | (start > 1.5), "grace": 1}
    cohort = make_cohort(frame, treatment_time=np.where((start < time) & ~never, start, np.nan), **roles)
    assert [gap.names for gap in find_support(cohort).gaps] == [("never",)]
