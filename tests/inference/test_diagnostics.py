import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from known_truth import analyse, chance, draw, patients, with_cohort
from sklearn.metrics import roc_auc_score

from cutorch.core.errors import DataWarning
from cutorch.core.findings import noting
from cutorch.designs.entry.diagnostics import by_horizon, misjudged
from cutorch.inference.diagnostics.tables import diagnose
from cutorch.inference.summary import summarise


@pytest.fixture(scope="module")
def sound():
    return draw(rows=4000)


def test_sound_data_seldom_raise_a_warning():
    assert sum(bool(analyse(draw(seed, rows=300)).diagnostics().warnings) for seed in range(40)) <= 1


def test_a_rare_treatment_that_anyone_may_get_is_not_poor_overlap():
    assert not analyse(draw(rows=3000, propensity=np.full(3000, 0.04))).diagnostics().warnings


@pytest.mark.parametrize(
    ("lacking", "words"),
    [
        (lambda frame: frame["stage"] == "III", "rows with 'stage' = 'III', the treated arm has none"),
        (lambda frame: frame["age"] > 65, r"rows with 'age' above 6[45][\d.]*, the treated arm has none"),
    ],
)
def test_poor_overlap_is_raised_and_traced_to_its_covariate(lacking, words):
    frame = patients(2000, np.random.default_rng(1))
    cross_fitted = draw(frame=frame, propensity=np.where(lacking(frame), 1e-6, chance(frame)))
    with pytest.warns(DataWarning) as raised, noting() as trouble:
        summary = summarise(cross_fitted, {}, trouble)
    assert [str(each.message) for each in raised] == list(summary.diagnostics.warnings.values())
    assert re.match(f"Poor overlap.*{words}.*target=.overlap.", str(raised[0].message))


def test_poor_overlap_describes_the_rows_that_lack_it_and_not_the_strongest_confounder():
    frame = patients(6000, np.random.default_rng(1))
    usual = np.where(frame["marker"] > 0, 0.85, 0.2)
    message = diagnose(draw(frame=frame, propensity=np.where(frame["age"] > 73, 0.02, usual))).warnings[
        "overlap"
    ]
    assert re.search(r"rows with 'age' (>|above) 7", message)
    assert "marker" not in message


def test_a_small_gap_is_named_but_does_not_count_as_poor_overlap():
    frame = patients(4000, np.random.default_rng(1))
    found = diagnose(draw(frame=frame, propensity=np.where(frame["age"] > 82, 1e-6, 0.5))).warnings
    assert list(found) == ["unsupported"]
    assert "'age' above 8" in found["unsupported"]


def test_a_classifier_that_balances_the_classes_is_serious():
    rare, half = draw(rows=2000, propensity=np.full(2000, 0.15)), np.full((2000, 2), 0.5)
    assert diagnose(replace(rare, propensity=half, raw_propensity=half)).serious == ["propensity"]


def test_three_arms_are_each_counted_and_the_widest_imbalance_is_shown():
    cross_fitted = draw(rows=6000, arms=3, confounding=0.3)
    found, arm, x = diagnose(cross_fitted), cross_fitted.cohort.arm, cross_fitted.cohort.x[:, 0].astype(float)
    assert not found.warnings
    assert found.arms["arm"].tolist() == found.follow_up["arm"].tolist() == ["A", "B", "C"]
    assert found.arms["rows"].tolist() == np.bincount(arm).tolist()
    spread = np.sqrt(np.mean([x[arm == each].var() for each in range(3)]))
    assert found.balance["before"][0] == pytest.approx((x[arm == 2].mean() - x[arm == 0].mean()) / spread)
    assert found.balance["after"].abs().max() < 0.1 < found.balance["before"][0]


def test_under_delayed_entry_rows_count_once_they_have_entered_and_the_ratio_is_checked(sound):
    time, arm = sound.cohort.time, sound.cohort.arm
    entry = time * np.random.default_rng(0).uniform(0, 0.9, 4000)
    late, ratio = with_cohort(sound, entry=entry), np.ones((2, len(sound.times)))
    found = diagnose(late)
    assert found.follow_up["at_risk"].tolist() == np.bincount(arm[(entry < 1) & (time >= 1)]).tolist()
    assert not found.warnings and not list(misjudged(late, ratio))
    ratio[1] = 1.5
    assert by_horizon(late, ratio) == pytest.approx([1, 1.5])
    (off,) = misjudged(late, ratio)
    assert off.key == "risk_sets" and "the treated arm has 1.50 times" in off.text


FAULTS = {
    "censoring": lambda e: replace(e, uncensored=0.06 * e.uncensored),
    "few_survivors": lambda e: replace(e, floored=e.floored | {"survival": 500}),
    "clipping": lambda e: replace(e, floored=e.floored | {"propensity": 500}),
    "balance": lambda e: replace(
        e, propensity=np.full((4000, 2), 0.5), raw_propensity=np.full((4000, 2), 0.5)
    ),
    "calibration": lambda e: replace(e, risk=0.6 * e.risk),
    "clusters": lambda e: with_cohort(e, cluster=np.arange(4000) % 6),
    "effective_size": lambda e: with_cohort(e, weight=np.where(np.arange(4000) < 40, 90, 0.1)),
}


@pytest.mark.parametrize("kind", FAULTS)
def test_each_fault_raises_its_own_warning_and_no_other(sound, kind):
    assert list(diagnose(FAULTS[kind](sound)).warnings) == [kind]


def test_a_group_that_is_never_followed_to_the_horizon_is_named_unless_its_outcomes_are_known(sound):
    late, time = (sound.cohort.covariates["stage"] == "III").to_numpy(), sound.cohort.time
    short = replace(sound, uncensored=np.where(late, 0.001, 1.0)[:, None])
    cut = late & (time > 0.4)
    censored = with_cohort(short, time=np.where(cut, 0.4, time), cause=np.where(cut, 0, sound.cohort.cause))
    warnings = diagnose(censored).warnings
    assert list(warnings) == ["thin_follow_up"]
    assert (
        f"{late.sum()} rows with 'stage' = 'III', that is true of {cut.sum()}." in warnings["thin_follow_up"]
    )
    ended = with_cohort(censored, cause=np.where(cut, 1, sound.cohort.cause))
    assert not analyse(ended).diagnostics().warnings


def test_risks_that_differ_only_by_fold_have_no_concordance_either_way(sound):
    fold, seen = np.arange(4000) % 5, sound.observed_risk
    others = np.array([seen[fold != each].mean() for each in range(5)])
    found = analyse(replace(sound, fold=fold, risk=others[fold, None, None])).diagnostics()
    assert found.concordance["concordance"].item() == pytest.approx(0.5)
    assert len(found.calibration) == 1


def test_balance_and_effective_size_equal_their_textbook_forms(sound):
    found, arm = analyse(sound).diagnostics(), sound.cohort.arm
    x = sound.cohort.x[:, list(sound.cohort.encoding.features).index("marker")].astype(float)
    weight = np.where(arm, 1 / sound.propensity[:, 1], 1 / sound.propensity[:, 0])
    spread = np.sqrt((x[arm == 1].var() + x[arm == 0].var()) / 2)
    row = found.balance.set_index("feature").loc["marker"]
    assert row["before"] == pytest.approx((x[arm == 1].mean() - x[arm == 0].mean()) / spread)
    after = np.average(x, weights=weight * arm) - np.average(x, weights=weight * (1 - arm))
    assert row["after"] == pytest.approx(after / spread)
    assert row["before"] > 0.4 > 0.1 > max(abs(row["after"]), abs(row["overlap"]))
    assert found.arms["effective_rows"][1] == pytest.approx((weight @ arm) ** 2 / (weight**2 @ arm))


def test_without_censoring_concordance_is_the_roc_area_with_ties_and_weights(sound):
    weight = np.random.default_rng(0).uniform(0.5, 1.5, 4000)
    coarse = with_cohort(replace(sound, risk=sound.risk.round(1)), weight=weight)
    expected = roc_auc_score(coarse.observed_risk.ravel(), coarse.risk.ravel(), sample_weight=weight)
    assert analyse(coarse).diagnostics().concordance["concordance"].item() == pytest.approx(expected)


def test_asking_for_averages_loads_neither_matplotlib_nor_statsmodels():
    code = (
        "import sys, cutorch.analysis; sys.exit('matplotlib' in sys.modules or 'statsmodels' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
