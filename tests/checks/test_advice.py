"""Whoever applies every fix ends with the right cohort, or with a serious warning still standing."""

import numpy as np
import pandas as pd
import pytest
from followed import ROLES, followed, trouble_in, with_every_fix
from tables import assert_same_cohort

from cutorch import InputError
from cutorch.checks import cohort as checks
from cutorch.core.findings import with_fix
from cutorch.screening import make_cohort

D = followed()
N = len(D)


def endpoints(random):
    """Fourteen other endpoints, each with a flag and a time that runs to the last contact."""
    last = D.time + D.event * random.exponential(3, N)
    when = {f"e{each}": random.exponential(12, N) for each in range(14)}
    times = {f"{name}_days": np.minimum(each, last) for name, each in when.items()}
    flags = {name: 1 * (each < last) for name, each in when.items()}
    return D.assign(**times, **flags, stays=flags["e0"] * random.integers(1, 20, N))


def composite(random):
    """The parts are more often seen after an early event than after a late one."""
    both = random.random(N) < np.exp(-D.time / 3)
    first = random.random(N) < 0.8
    return D.assign(relapse=D.event * (first | both), death=D.event * (~first | both))


SPOILED = {
    "an event that is Y or empty": lambda _: D.assign(event=np.where(D.event, "Y", None)),
    "an event that is 1 or empty": lambda _: D.assign(event=D.event.where(D.event == 1)),
    "a treatment that is X or empty": lambda _: D.assign(treatment=np.where(D.treatment, "X", "")),
    "negatives in brackets": lambda _: D.assign(marker=[f"({-v})" if v < 0 else str(v) for v in D.marker]),
    "a trailing minus": lambda _: D.assign(marker=[f"{-v}-" if v < 0 else str(v) for v in D.marker]),
}


@pytest.mark.parametrize("kind", SPOILED)
def test_the_fixes_restore_the_clean_cohort(kind):
    cohort, trouble, _ = with_every_fix(SPOILED[kind](np.random.default_rng(0)))
    assert not trouble.serious
    assert_same_cohort(cohort, make_cohort(D, **ROLES))


@pytest.mark.parametrize("spoil", [endpoints, composite])
def test_other_endpoints_have_no_fix_but_to_name_the_baseline(spoil):
    frame = spoil(np.random.default_rng(0))
    assert with_every_fix(frame)[1].serious == ["after_baseline"]
    assert not trouble_in(frame, covariates=["age", "marker", "sex"]).serious


@pytest.mark.parametrize("mark", ["--", "'--", ".a", "?", "[Not Available]", 999])
@pytest.mark.parametrize("column", ["age", "time"])
def test_a_mark_for_missing_ends_as_an_empty_cell(column, mark):
    gaps = (D.index % 15 == 0) & (D.event == 1)
    cohort, _, _ = with_every_fix(D.assign(**{column: D[column].astype(object).mask(gaps, mark)}))
    assert_same_cohort(cohort, with_every_fix(D.assign(**{column: D[column].mask(gaps)}))[0])


def waiting(random):
    wait = random.exponential(1.5, N)
    return D.assign(treatment=1 * (wait < D.time), wait=np.where(wait < D.time, wait, np.nan))


def records(random):
    """One row for each visit, so that those who live longer have more."""
    frame = D[:300].assign(who=[f"P-{each}" for each in range(300)])
    frame = frame.loc[frame.index.repeat(2 + frame.time.astype(int))].reset_index(drop=True)
    return frame.assign(**{f"r{each}": random.choice(list("abcde"), len(frame)) for each in range(10)})


EARLY_DEATH = (D.treatment == 0) & (D.event == 1) & (D.time < 2) & (D.index % 3 > 0)
BEYOND_REPAIR = {
    "immortal_time": waiting,
    "repeated_patients": records,
    "selective_dropping": lambda _: D.assign(
        treatment=np.where(EARLY_DEATH, "Unknown", np.where(D.treatment, "Yes", "No"))
    ),
    "after_baseline": lambda _: D.assign(treatment=1 * (D.age > 60)),
    "placeholder_times": lambda _: D.assign(time=D.time * D.event),
}


@pytest.mark.parametrize("key", BEYOND_REPAIR)
def test_no_fix_hides_a_fault_that_settings_cannot_remove(key):
    assert key in with_every_fix(BEYOND_REPAIR[key](np.random.default_rng(0)))[1].serious


@pytest.mark.parametrize("label", ["Unknown", "?", 9])
def test_an_unknown_arm_that_arms_drops_is_tested_like_a_missing_one_and_a_third_arm_is_not(label):
    def serious(label):
        return trouble_in(
            D.assign(treatment=D.treatment.astype(object).mask(EARLY_DEATH, label)), arms=[0, 1]
        ).serious

    assert serious(label) == ["selective_dropping"]
    assert not serious(2)


@pytest.mark.parametrize("role", ["event", "treatment"])
def test_no_label_is_proposed_without_evidence(role):
    with pytest.raises(InputError) as refusal:
        trouble_in(D.assign(**{role: np.where(D[role], "Kappa", "Sigma")}))
    (finding,) = refusal.value.findings
    assert finding.ask and not finding.fix
    assert [str(refusal.value).count(each) for each in ("Kappa", "Sigma")] == [1, 1]


def test_a_fix_adds_to_the_columns_and_codes_that_were_given_and_replaces_a_label():
    given = {"exclude": "a", "missing": {"age": [9]}, "censored": "Dead"}
    fix = {"exclude": ["b"], "missing": {"age": ["--"], "bmi": [0]}, "censored": ["Alive"]}
    assert with_fix(given, fix) == fix | {"exclude": ["a", "b"], "missing": {"age": [9, "--"], "bmi": [0]}}


def test_the_findings_do_not_depend_on_the_order_of_the_checks(monkeypatch):
    frame = records(np.random.default_rng(0)).assign(days=lambda d: 365 * d.time, row=lambda d: d.index)
    forwards = trouble_in(frame).found
    monkeypatch.setattr(checks, "CHECKS", checks.CHECKS[::-1])
    assert len(forwards) > 2 and all(each.columns for each in forwards)
    assert sorted(trouble_in(frame).found, key=repr) == sorted(forwards, key=repr)


def test_a_wide_table_gets_one_finding_for_each_kind_of_trouble_with_every_column_in_it():
    random = np.random.default_rng(0)
    wide = pd.DataFrame(random.normal(size=(200, 90))).add_prefix("g")
    wide.iloc[0, :30], wide.iloc[:, 30:60] = 500, np.nan
    wide = wide.astype(object)
    wide.iloc[1, 60:] = "--"
    _, trouble, settings = with_every_fix(followed(200).join(wide))
    assert list(settings["missing"]) == list(wide)[60:]
    assert [each.columns for each in trouble.found] == [tuple(wide)[:30], tuple(wide)[30:60]]
    assert max(len(each.message) for each in trouble.found) < 500


def test_a_hospital_that_decides_the_arm_is_not_advised_away():
    assert with_every_fix(D.assign(hospital=2 * (D.index % 2) + D.treatment))[1].serious == ["after_baseline"]


@pytest.mark.parametrize("later", [True, False])
def test_a_value_under_treatment_is_told_from_a_confounder_by_the_columns_that_go_with_it(later):
    random = np.random.default_rng(0)
    x = pd.DataFrame(random.normal(size=(3000, 12))).add_prefix("x")
    value = x.x0 + x.x1 + random.normal(size=3000)
    frame = followed(3000, confounding=0, on_arm=0 if later else 0.3 * value.to_numpy()).join(x)
    frame = frame.assign(value=value + later * frame.treatment)
    assert with_every_fix(frame)[1].serious == ["after_baseline"] * later
