"""Where an arm all but lacks a kind of patient, every interval that counts them allows for it."""

from dataclasses import replace

import numpy as np
import pytest
from known_truth import analyse, covers, draw, patients, samples, true_effect

from cutorch import DataWarning
from cutorch.inference.average.effects import averages
from cutorch.inference.populations import Population


def plain_error(cross_fitted):
    return cross_fitted.influence.std(0, ddof=1) / np.sqrt(len(cross_fitted.cohort))


@pytest.fixture(scope="module")
def gap():
    """Nobody over 68 is treated, and the hazards are 15 points off for them."""
    frame = patients(3000, np.random.default_rng(0))
    old = frame["age"].to_numpy() > 68
    scores = draw(frame=frame, propensity=np.where(old, 1e-9, 0.5), confounding=0)
    mean = scores.mean.copy()
    mean[old, 1] += [0.15, -0.15]
    return replace(scores, mean=mean, propensity=scores.propensity.clip(0.01, 0.99)), old


def test_with_good_overlap_nothing_is_added():
    cross_fitted = draw(confounding=0.4)
    np.testing.assert_allclose(
        analyse(cross_fitted).average_effects()["std_error"], plain_error(cross_fitted)
    )


def test_patients_whom_an_arm_lacks_are_as_uncertain_as_a_uniform_prior(gap):
    cross_fitted, old = gap
    treated, chance = cross_fitted.cohort.arm == 1, cross_fitted.mean[:, 1, 0].clip(0, 1)
    binomial = chance * (1 - chance)
    dispersion = (cross_fitted.correction[treated, 1, 0] ** 2).mean() / binomial[treated].mean()
    expected = plain_error(cross_fitted)[0] ** 2 + old.mean() ** 2 * dispersion * binomial[old].mean() / 3
    found = analyse(cross_fitted).average_effects()
    assert found["std_error"].iloc[0] == pytest.approx(np.sqrt(expected))
    assert covers(found, true_effect(cross_fitted.cohort.covariates).mean())[0]


def test_every_answer_about_them_is_widened_and_no_other(gap):
    model, plain = analyse(gap[0]), plain_error(gap[0])[0]
    error = model.average_effects()["std_error"].iloc[0]
    errors = {
        name: model.average_effects(name)["std_error"].iloc[0] for name in ("control", "treated", "overlap")
    }
    assert errors["control"] > error > 3 * plain > 2 * max(errors["treated"], errors["overlap"])
    control, treated = model.adjusted_means()["std_error"].loc["survival_t1"]
    assert treated > 3 * control
    assert model.average_effects(scale="ratio")["std_error"].iloc[0] > error
    assert model.subgroup_effects("stage")["std_error"].min() > 0.8 * error
    assert model.best_linear_projection("marker")["std_error"].iloc[0] > 0.8 * error
    assert model.quantile_effects()["std_error"].max() > error


def test_curves_have_the_averages_errors_at_the_horizon():
    model = analyse(draw(confounding=3))
    curves = model.adjusted_curves().xs(("effect", 1.0), level=("world", "time"))
    np.testing.assert_allclose(curves["std_error"], model.average_effects()["std_error"])


def test_intervals_cover_when_the_hazards_err_where_overlap_is_poor():
    truth, hits, plain = true_effect(patients(400_000, np.random.default_rng(1))).mean(), [], []
    random = np.random.default_rng(2)
    for scores in samples(200, 600, confounding=8):
        error = random.normal(0, 0.15, (2, 1)) * (scores.propensity < 0.05)[..., None] * [1, -1]
        own = (scores.cohort.arm[:, None] == np.arange(2))[..., None]
        scores = replace(scores, mean=scores.mean + error, correction=scores.correction - own * error)
        scores = replace(scores, propensity=scores.propensity.clip(0.01, 0.99))
        table = averages(Population.of(scores, "all")).effects(0.95)
        hits.append(covers(table, truth)[0])
        plain.append(abs(table["estimate"].iloc[0] - truth) < 1.96 * plain_error(scores)[0])
    assert np.mean(hits) > 0.92 > np.mean(plain)


def test_weights_alone_give_no_hazard_ratio_for_them(gap):
    model = analyse(gap[0])
    with pytest.warns(DataWarning, match="no adjusted hazard ratio"):
        assert model.hazard_ratios()["estimate"].isna().tolist() == [False, True]
    assert model.hazard_ratios(target="overlap")["estimate"].notna().all()


def test_tables_say_whom_they_are_about_and_what_was_accepted(gap):
    model = analyse(gap[0])
    accepted = replace(model.summary_.diagnostics, accepted=["after_baseline"])
    model.summary_ = replace(model.summary_, diagnostics=accepted)
    for table in (
        model.average_effects("overlap"),
        model.subgroup_effects("stage", target="overlap"),
        model.hazard_ratios(target="overlap"),
    ):
        assert table.attrs == {"population": "overlap", "accepted": ["after_baseline"]}
    assert model.adjusted_means().attrs["population"] == "all"
