"""Hazard and propensity models: no leak, the right likelihood, and any model through the protocol."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from quick import ROLES, UNBALANCED, inputs_of, quick
from sklearn.linear_model import LogisticRegression

from cutorch import CrossFit, InputError, Numerics, SurvivalHTE, datasets
from cutorch.core.estimands import choose_estimands, targets_of
from cutorch.core.grid import Grid
from cutorch.data.folds import split
from cutorch.fitting.first_stage import on_grid
from cutorch.networks.bayes.chain import Chain
from cutorch.networks.bayes.network import Network
from cutorch.networks.bayes.terms import SHAPES
from cutorch.networks.objective import training_rows
from cutorch.networks.stage import Stage
from cutorch.nuisance import DeepHit, HazardNetwork, LogisticHazard
from cutorch.nuisance.hazards.fitted import FittedNetworks, HazardPosterior
from cutorch.nuisance.propensity.network import PropensityNetwork
from cutorch.parallel.tensors import map_tensors
from cutorch.screening import make_cohort
from cutorch.transforms import Outcome, masses
from cutorch.transforms.process import own_arm
from cutorch.transforms.readout import Readout

pytestmark = UNBALANCED

R = json.loads((Path(__file__).parents[1] / "reference" / "r_effects.json").read_text())
COHORTS = {
    "colon": datasets.colon,
    "gbsg": datasets.gbsg,
    "rotterdam_nodepos": lambda: datasets.rotterdam(node_positive=True),
}


class Empirical:
    """Each arm's empirical hazards, as a model of the user's own."""

    def fit(self, data):
        outcome = Outcome.of(
            data.exit_step, data.cause, torch.empty(data.causes, data.steps, dtype=torch.float64)
        )
        self.hazard, self.censoring = [], []
        for arm in (0, 1):
            at_risk, events = (each[data.arm == arm].sum(0) for each in outcome)
            free = at_risk - events.sum(0)
            self.hazard.append(events / at_risk.clamp(min=1))
            self.censoring.append((free - torch.cat([at_risk[1:], free[-1:]])) / free.clamp(min=1))
        return self

    def predict(self, x, raw):
        return torch.stack(self.hazard).expand(len(x), -1, -1, -1), torch.stack(self.censoring).expand(
            len(x), -1, -1
        )


@pytest.fixture(scope="module")
def laid_out(small_draw):
    cohort = make_cohort(small_draw.frame, **ROLES)
    data = on_grid(cohort, Grid.of(cohort.time, cohort.cause, [4], 16), inputs_of(cohort))
    return cohort, data, training_rows(split(cohort, 3, 1, 0), 3)


@pytest.mark.parametrize("name", COHORTS)
@pytest.mark.parametrize("cut", ["aipcw", "bj", "ipcw1", "ipcw2"])
def test_with_empirical_hazards_the_mean_cut_is_aalen_johansen(name, cut):
    cohort = make_cohort(COHORTS[name]()[list(ROLES)], **ROLES)
    grid = Grid.of(cohort.time, cohort.cause, [5], 10_000)
    data = on_grid(cohort, grid, inputs_of(cohort))
    hazard, censoring = Empirical().fit(data).predict(data.x, None)
    targets = targets_of(choose_estimands(list(R[name]["unadjusted"]), cohort.coding.causes), [5])
    outcome = Outcome.of(data.exit_step, data.cause, hazard)
    readout = Readout(targets, grid, data.causes, Numerics())
    y = readout.transform(cut, hazard, censoring[torch.arange(len(cohort)), data.arm], data.arm, outcome)
    expected = [estimate for estimate, _ in R[name]["unadjusted"].values()]
    assert (y[data.arm == 1].mean(0) - y[data.arm == 0].mean(0)).numpy() == pytest.approx(expected, abs=1e-8)


def test_with_no_covariates_the_default_fit_is_close_to_aalen_johansen():
    averages = SurvivalHTE(5).fit(datasets.colon()[list(ROLES)], **ROLES).average_effects()
    for name, (estimate, error) in R["colon"]["unadjusted"].items():
        assert averages.estimate[f"{name}_t5"] == pytest.approx(estimate, abs=0.2 * error)


def test_the_default_fit_agrees_with_r_on_the_colon_trial():
    averages = SurvivalHTE(5).fit(datasets.colon(), **ROLES).average_effects()
    for name, (estimate, error) in R["colon"]["adjusted"].items():
        assert averages.estimate[f"{name}_t5"] == pytest.approx(estimate, abs=0.6 * error)
        assert averages.std_error[f"{name}_t5"] == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize(
    "model",
    [*(HazardNetwork(sharing, 4, 15) for sharing in ("mt", "s", "t")), LogisticHazard(4, 2), DeepHit(4, 2)],
    ids=repr,
)
def test_no_row_is_scored_by_a_network_that_trained_on_it(laid_out, model):
    """Rewrite the outcomes that fold 0 holds: its own networks must not move, and the others must."""
    _, data, training = laid_out
    held = ~training[0]
    changed = replace(
        data,
        cause=torch.where(held, (data.cause + 1) % 3, data.cause),
        exit_step=torch.where(held, data.exit_step // 2, data.exit_step),
    )
    before, after = (model.cross_fit(each, training, Stage(0)) for each in (data, changed))
    for fold, same in ((0, True), (1, False)):
        pairs = zip(
            before.held_out(data.x, data.raw, fold), after.held_out(data.x, data.raw, fold), strict=True
        )
        assert [torch.allclose(*pair, atol=1e-4) for pair in pairs] == [same, same]


def test_each_row_is_scored_by_the_copy_that_was_not_given_it(small_draw):
    scored = []

    class Watchful(Empirical):
        columns = ("note",)

        def fit(self, data):
            self.seen = set(data.raw["note"])
            super().fit(data)

        def predict(self, x, raw):
            scored.extend((note, note in self.seen) for note in raw["note"])
            return super().predict(x, raw)

    frame = small_draw.frame.assign(note=[f"free text {row}" for row in range(400)])
    model = quick(hazards=Watchful(), crossfit=CrossFit(folds=3, repeats=2)).fit(frame, **ROLES)
    assert set(scored) == {(note, False) for note in frame["note"]}
    assert "note" not in model.encoding_.names and model.predict(frame).shape == (400, 6)


def chain_of(data, training):
    """At a random state, with every part of the network in use."""
    problem, random = HazardNetwork(width=4).problem(data, training, Stage(0)), Stage(0).generator()
    chain = Chain(problem, torch.rand(len(training), problem.prior.mean.shape[1], generator=random) - 0.5)
    chain.terms.shapes.random_(len(SHAPES), generator=random)
    chain.terms.included.fill_(1)
    chain.temper.fill_(1)
    chain.place(data.x.device)
    return chain


def test_the_samplers_energy_is_the_likelihood_of_the_hazards_and_propensities_that_it_stores(laid_out):
    _, data, training = laid_out
    data, training = data.take(torch.arange(400) < 90), training[:, :90]  # So few are one batch.
    chain, rows = chain_of(data, training), torch.arange(90)
    draws, shape = map_tensors(lambda each: each[:, None], chain.draw())
    risks, logits = (Network(chain.problem.prior.choice.columns, **each) for each in draws)
    stored = FittedNetworks(
        "mt", 2, [HazardPosterior(risks, shape["log_base"], shape["gate"], shape["link"], shape["power"])]
    )
    total = 0
    for fold, seen in enumerate(training):
        hazard, censoring = stored.held_out(data.x.double(), data.raw, fold)
        hazard, censoring = own_arm(hazard, data.arm), censoring[rows, data.arm]
        at_risk, events = Outcome.of(data.exit_step, data.cause, hazard)
        free, stays = at_risk - events.sum(1), at_risk[:, 1:]
        terms = [(events, hazard), (free, 1 - hazard.sum(1)), (stays, 1 - censoring[:, :-1])]
        terms.append((free[:, :-1] - stays, censoring[:, :-1]))
        total += sum(torch.xlogy(count, chance)[seen].sum() for count, chance in terms)
        total += PropensityNetwork(logits)(data.x.double(), fold)[rows, data.arm][seen].log().sum()
    assert chain.energy(0).item() == pytest.approx(-total.item(), rel=1e-3)


def test_a_row_of_weight_two_counts_as_two_rows(laid_out):
    _, data, _ = laid_out
    twice = (data.cause == 1) & (data.x[:, 0] > 0)
    rows = torch.cat([torch.arange(400), torch.where(twice)[0]])
    copied = replace(
        data, **{name: getattr(data, name)[rows] for name in ("x", "arm", "exit_step", "cause", "weight")}
    )
    totals = []
    for each in (copied, replace(data, weight=1 + twice.float())):
        chain = chain_of(each, torch.ones(1, len(each.x), dtype=torch.bool))
        values = chain.problem.prior.values(chain.state)
        outputs = each.x[chain.problem.order, 0].expand(1, len(chain.problem.likelihood.roles), -1)
        totals.append(chain._loss(values, outputs, chain.held))
    torch.testing.assert_close(*totals)


@pytest.mark.parametrize("model", [LogisticHazard(4, 3), DeepHit(4, 3)], ids=repr)
def test_pycox_models_keep_three_causes_apart(laid_out, model):
    _, data, training = laid_out
    data = replace(
        data, cause=torch.where((data.cause == 1) & (torch.arange(400) % 4 == 0), 3, data.cause), causes=3
    )
    fitted = masses(model.cross_fit(data, training, Stage(0))(data.x, data.raw)).sum(-1).mean((0, 1))
    observed = masses(Empirical().fit(data).predict(data.x, None)[0]).sum(-1).mean((0, 1))
    assert fitted.numpy() == pytest.approx(observed.numpy(), abs=0.05)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda h, c: (h[:, 0], c), "shapes"),
        (lambda h, c: (h * torch.nan, c), "undefined"),
        (lambda h, c: (h + 0.6, c), "at most 1"),
        (lambda h, c: h, "two tensors"),
    ],
)
def test_a_users_model_that_gives_no_hazards_is_refused(small_draw, spoil, message):
    class Broken(Empirical):
        def predict(self, x, raw):
            return spoil(*super().predict(x, raw))

    with pytest.raises(InputError, match=message):
        quick(hazards=Broken()).fit(small_draw.frame, **ROLES)


def test_the_learned_propensity_is_near_the_true_one(default_model, large_draw):
    error = default_model._scored.scores.propensity[:, 1] - large_draw.propensity
    assert np.mean(error**2) < 0.1 * large_draw.propensity.var()


def test_a_known_propensity_is_used_as_it_is_and_is_no_covariate(small_draw):
    chance = np.r_[0.001, small_draw.propensity[1:]]
    model = quick(propensity="chance").fit(small_draw.frame.assign(chance=chance), **ROLES)
    assert np.array_equal(model._scored.scores.propensity[:, 1], chance)
    assert isinstance(model.predict(small_draw.X), pd.DataFrame) and "chance" not in model.encoding_.names


def test_a_classifier_gives_the_propensity_out_of_fold(small_draw):
    cross_fitted = quick(propensity=LogisticRegression()).fit(small_draw.frame, **ROLES)._scored.scores
    held, cohort = cross_fitted.fold == 0, cross_fitted.cohort
    expected = (
        LogisticRegression().fit(cohort.x[~held], cohort.arm[~held]).predict_proba(cohort.x[held])[:, 1]
    )
    assert cross_fitted.raw_propensity[held, 1] == pytest.approx(expected)


def test_a_column_that_only_a_users_hazards_read_is_mentioned(small_draw):
    class Reads(Empirical):
        columns = ("note",)

    frame = small_draw.frame.assign(note="text")
    model = quick(hazards=Reads(), propensity=None).fit(frame, **ROLES)
    assert (
        "'note'" in model.diagnostics().warnings["own_columns"] and "note" in model.summary_.settings.values()
    )
    known = quick(hazards=Reads(), propensity="chance").fit(
        frame.assign(chance=small_draw.propensity), **ROLES
    )
    assert "own_columns" not in known.diagnostics().warnings
