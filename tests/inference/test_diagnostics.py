import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from known_truth import analyse, chance, draw, patients, with_cohort
from sklearn.metrics import roc_auc_score

from cutorch.analysis import summarise
from cutorch.core.errors import DataWarning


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
        (lambda frame: frame["stage"] == "III", "rows with 'stage' = III, the treated arm has none"),
        (lambda frame: frame["age"] > 65, r"rows with 'age' > 6[\d.]+, the treated arm has"),
    ],
)
def test_poor_overlap_is_raised_and_traced_to_its_covariate(lacking, words):
    frame = patients(2000, np.random.default_rng(1))
    evidence = draw(frame=frame, propensity=np.where(lacking(frame), 1e-6, chance(frame)))
    with pytest.warns(DataWarning) as raised:
        summary = summarise(evidence, {})
    assert [str(each.message) for each in raised] == list(summary.diagnostics.warnings.values())
    assert re.match(f"Poor overlap.*{words}.*target=.overlap.", str(raised[0].message))


FAULTS = {
    "censoring": lambda e: replace(e, uncensored=0.06 * e.uncensored),
    "survival": lambda e: replace(e, floored=e.floored | {"survival": 500}),
    "clipping": lambda e: replace(e, floored=e.floored | {"propensity": 500}),
    "balance": lambda e: replace(e, propensity=np.full(4000, 0.5), raw_propensity=np.full(4000, 0.5)),
    "calibration": lambda e: replace(e, risk=0.6 * e.risk),
    "clusters": lambda e: with_cohort(e, cluster=np.arange(4000) % 6),
    "effective_size": lambda e: with_cohort(e, weight=np.where(np.arange(4000) < 40, 90, 0.1)),
}


@pytest.mark.parametrize("kind", FAULTS)
def test_each_fault_raises_its_own_warning_and_no_other(sound, kind):
    assert list(analyse(FAULTS[kind](sound)).diagnostics().warnings) == [kind]


def test_a_group_that_is_never_followed_to_the_horizon_is_named_unless_its_outcomes_are_known(sound):
    late, time = (sound.cohort.covariates["stage"] == "III").to_numpy(), sound.cohort.time
    short = replace(sound, uncensored=np.where(late, 0.001, 1.0)[:, None])
    cut = late & (time > 0.4)
    censored = with_cohort(short, time=np.where(cut, 0.4, time), cause=np.where(cut, 0, sound.cohort.cause))
    warnings = analyse(censored).diagnostics().warnings
    assert list(warnings) == ["follow_up"]
    assert f"{late.sum()} rows with 'stage' = III, that is true of {cut.sum()}." in warnings["follow_up"]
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
    weight = np.where(arm, 1 / sound.propensity, 1 / (1 - sound.propensity))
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
