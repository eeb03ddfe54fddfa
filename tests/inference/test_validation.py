"""`validate` judges the trained model, with nuisances that belong to the outside cohort; and `recommend`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from quick import ROLES, quick
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from cutorch import SurvivalHTE
from cutorch.nuisance import HazardNetwork

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")


def cohort(seed, rows=1500, slope=1.0, rate=0.15, modifier=0.0, confounding=0.0, sites="abc", spread=1.0):
    """All are followed to the horizon, 4. The site confounds, and treatment acts only through `modifier`."""
    random = np.random.default_rng(seed)
    x, marker, site = (
        spread * random.normal(size=rows),
        random.normal(size=rows),
        random.integers(-1, 2, rows),
    )
    arm = random.binomial(1, expit(confounding * site))
    risk = slope * x + (arm - 0.5) * modifier * marker - 0.6 * confounding * site
    death = random.exponential(np.exp(-risk) / rate)
    columns = {"time": death.clip(max=4.5), "event": 1 * (death < 4.5), "treatment": arm}
    return pd.DataFrame({"x": x, "marker": marker, "site": np.array(list(sites))[site], **columns})


def fitted(frame):
    choices = {"estimands": "survival", "head": "linear", "hazards": HazardNetwork(width=4, steps=80)}
    return quick(**choices).fit(frame, **ROLES)


@pytest.fixture(scope="module")
def model():
    return fitted(cohort(0, 3000, modifier=1))


def test_concordance_and_calibration_are_those_of_the_trained_models_curves(model, tmp_path):
    outside = cohort(1, slope=-1, modifier=1)
    result = model.validate(outside, **ROLES, propensity=0.5)
    found = result.diagnostics()
    control, treated = (1 - each[4.0] for each in model.predict_curves(outside))
    risk = np.where(outside["treatment"], treated, control)
    expected = roc_auc_score(outside["time"] <= 4, risk)
    assert expected < 0.4 and found.concordance["concordance"].item() == pytest.approx(expected, abs=0.01)
    assert found.calibration["predicted"].mean() == pytest.approx(risk.mean(), abs=1e-3)
    page = result.report(tmp_path / "page.html").read_text(encoding="utf-8")
    assert page.index("does not carry over") < page.index("Unadjusted effect")


@pytest.mark.parametrize(
    ("change", "failing"),
    [
        ({"rate": 0.5}, "its risks"),
        ({"slope": 0}, "its risks"),
        ({"modifier": -1}, "its predictions of survival_t4"),
        ({}, None),
        ({"spread": 0.3}, None),  # Like patients are harder to tell apart, though the model is right.
    ],
)
def test_a_model_is_said_not_to_carry_over_only_where_it_is_wrong(model, change, failing):
    found = model.validate(cohort(2, **{"modifier": 1} | change), **ROLES, propensity=0.5).diagnostics()
    assert failing in found.warnings["carry_over"] if failing else "carry_over" not in found.warnings
    assert not found.serious


def test_new_hospitals_that_confound_are_adjusted_for(model):
    result = model.validate(cohort(3, 4000, confounding=1, sites="def"), **ROLES, accept="other_units")
    adjusted, crude = result.average_effects().iloc[0], result.unadjusted_effects().iloc[0]
    assert abs(adjusted["estimate"]) < 3.5 * adjusted["std_error"] < crude["estimate"]
    shares = result.variable_importance().loc["survival_t4", "share"]
    assert shares.index[0] == "marker" and shares["site"] == 0


def test_a_confounder_that_training_lacked_can_be_named():
    narrow = fitted(cohort(0, 500).drop(columns="site"))
    outside = cohort(3, 4000, confounding=1)
    row = narrow.validate(outside, **ROLES, covariates=["x", "marker", "site"]).average_effects().iloc[0]
    assert abs(row["estimate"]) < 3.5 * row["std_error"]


def test_a_mistyped_keyword_is_blamed_on_validate(model):
    with pytest.raises(TypeError, match=r"validate\(\) got .* 'wieghts'. Did you mean 'weights'"):
        model.validate(cohort(1), **ROLES, wieghts="x")


@pytest.mark.parametrize("arms", [(0, 1), (False, True), ("0", "1"), (2.5, 10.0), ("old ", "new ")])
def test_recommended_values_compare_with_the_treatment_column(arms, tmp_path):
    frame = cohort(0, 400, modifier=2)
    frame["treatment"] = frame["treatment"].map(dict(enumerate(arms)))
    model = quick(estimands="survival", head="linear").fit(frame, **ROLES, treated=arms[1])
    expected = [arms[int(each > 0)] for each in model.predict(frame)["survival_t4"]]
    model.save(tmp_path / "model.ckpt")
    for each in (model, SurvivalHTE.load(tmp_path / "model.ckpt")):
        found = each.recommend(frame, "survival_t4")
        assert found.tolist() == expected and found.dtype == frame["treatment"].dtype


@pytest.mark.parametrize("arms", [(0, 1), (False, True), (2.5, 10), ("5", "placebo")])
def test_arms_that_an_older_checkpoint_did_not_keep_are_read_from_their_labels(model, arms):
    assert replace(model.coding_, arms=tuple(map(str, arms)), arm_values=()).given_arms == arms
