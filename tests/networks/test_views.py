"""Views of wide tables, and what the default makes of them."""

import numpy as np
import pandas as pd
import pytest
import torch
from quick import ROLES, UNBALANCED, inputs_of, quick
from sklearn.linear_model import LogisticRegression, Ridge

from cutorch import CrossFit, SurvivalHTE
from cutorch.networks.stage import Stage
from cutorch.networks.views import learn_views
from cutorch.screening import make_cohort

pytestmark = UNBALANCED


def viewed(x):
    x = ((x - x.mean(0)) / x.std(0)).astype(np.float32)
    views = learn_views(x, Stage(0))[0]
    return views, None if views is None else views(torch.from_numpy(x)).numpy()


def pathways(seed, rows=800):
    random = np.random.default_rng(seed)
    hidden = random.normal(size=(rows, 6))
    return hidden, np.repeat(hidden, 25, 1) + random.normal(size=(rows, 150))


@pytest.mark.parametrize("shape", [(100, 2000), (3000, 50)])
def test_noise_has_no_views(shape):
    assert viewed(np.random.default_rng(0).normal(size=shape))[0] is None


def test_each_pathway_gets_a_factor_of_its_own_though_all_are_equally_loud():
    hidden, genes = pathways(0)
    views, scores = viewed(genes)
    assert (views.factors, len(views.shares)) == (6, 0)
    assert np.abs(np.corrcoef(hidden.T, scores.T)[:6, 6:]).max(1).min() > 0.95


def test_clusters_get_memberships():
    random = np.random.default_rng(0)
    kind = random.integers(4, size=800)
    views, scores = viewed(random.normal(size=(4, 60))[kind] + random.normal(size=(800, 60)))
    assert np.corrcoef(np.eye(4)[kind].T, scores[:, views.factors :].T)[:4, 4:].max(1).min() > 0.98


def cohort(seed, rows=1500):
    """One pathway confounds, and another modifies the effect on the rate of death."""
    (hidden, genes), random = pathways(seed, rows), np.random.default_rng([seed, 1])
    arm = random.random(rows) < 1 / (1 + np.exp(-hidden[:, 0]))
    rates = [0.2 * np.exp(0.6 * hidden[:, 0] + a * 0.7 * hidden[:, 1]) for a in (0, 1)]
    death = random.exponential(1 / np.where(arm, rates[1], rates[0]))
    frame = pd.DataFrame(genes).add_prefix("g").assign(time=death.clip(max=5), event=death < 5, treatment=arm)
    return frame, np.exp(-4 * rates[1]) - np.exp(-4 * rates[0])


def test_the_default_learns_an_effect_that_follows_a_pathway(tmp_path):
    (frame, _), (new, truth) = cohort(0), cohort(1)
    model = SurvivalHTE(4, estimands="survival", intervals=True, crossfit=CrossFit(repeats=1)).fit(
        frame, **ROLES
    )
    effects, (lower, upper) = model.predict(new), (each.iloc[:, 0] for each in model.predict_interval(new))
    assert np.mean((effects.iloc[:, 0] - truth) ** 2) < 0.2 * truth.var()
    assert np.mean((lower < truth) & (truth < upper)) > 0.8
    model.save(tmp_path / "model.ckpt")
    assert SurvivalHTE.load(tmp_path / "model.ckpt").predict(new).equals(effects)


def test_a_users_own_models_read_the_covariates_and_no_view():
    widths = set()

    def watched(kind):
        class Watched(kind):
            def fit(self, x, y, sample_weight=None):
                widths.add(x.shape[1])
                return super().fit(x, y, sample_weight)

        return Watched()

    frame, _ = cohort(0, 400)
    assert len(
        quick(head=watched(Ridge), propensity=watched(LogisticRegression)).fit(frame, **ROLES).predict(frame)
    )
    assert widths == {150}


@pytest.mark.parametrize("gaps", [False, True])
def test_clinical_columns_beside_long_numbered_series_are_not_screened(gaps):
    random = np.random.default_rng(0)
    names = ["age", "cd4", *(f"gene_{j}" for j in range(200)), *(f"protein{j}" for j in range(100))]
    noise = pd.DataFrame(random.normal(size=(100, 302)), columns=names)
    noise.iloc[:, 2:] = noise.iloc[:, 2:].mask(gaps & (random.random((100, 300)) < 0.05))
    own = make_cohort(cohort(0, 100)[0][list(ROLES)].join(noise), **ROLES)
    screened = inputs_of(own).schema.screened[: own.x.shape[1]]
    assert not screened[:2].any() and screened[2:].all()
