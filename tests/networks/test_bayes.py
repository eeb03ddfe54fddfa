"""The sampled network, against closed forms and planted truths."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from scipy.stats import norm
from stand_in_device import META, OneDevice

from cutorch.networks.bayes.chain import Chain
from cutorch.networks.bayes.features import KNOTS, REACH, Columns
from cutorch.networks.bayes.langevin import Langevin
from cutorch.networks.bayes.network import Network
from cutorch.networks.bayes.prior import Normal
from cutorch.networks.bayes.problem import Problem
from cutorch.networks.bayes.screening import choose
from cutorch.networks.inputs import Schema
from cutorch.networks.layers import of_folds, only
from cutorch.networks.stage import Stage
from cutorch.nuisance.hazards.joint import EFFECT, RISK


@dataclass(frozen=True)
class Gaussian:
    """A regression."""

    noise: float = 1.0
    roles: tuple = (RISK,)
    prior = property(lambda self: {"mean": Normal((1, 1), 2.0)})

    def shape(self, values):
        return {"mean": values["mean"]}

    def predictors(self, shape, outputs):
        return [outputs + shape["mean"]]

    def prepared(self, rows):
        return rows

    def losses(self, shape, predictors, rows):
        return ((predictors[0] - rows) / self.noise).square() / 2


def problem_of(x, y, folds=2, weight=None, cluster=None, steps=200, role=RISK):
    weight, training = (
        torch.ones(len(x)) if weight is None else weight,
        torch.ones(folds, len(x), dtype=torch.bool),
    )
    rows = x, Schema.plain(x.shape[1]), y, weight, cluster, training
    return Problem.of(Gaussian(roles=(role,)), *rows, 8, steps, Stage(0).generator())


def sampled(problem):
    (draws,), _ = Stage(0).train(problem)
    return Network(problem.prior.choice.columns, **draws)


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("batches", [1, 4])
def test_langevin_dynamics_draw_from_the_posterior_of_a_linear_regression(batches):
    x = normal(400, 4) * torch.tensor([0.02, 0.1, 1, 3])
    x[:, 2] += x[:, 3] / 4
    y = x @ torch.tensor([1.0, -1, 0.5, 2]) + normal(400, seed=1)
    covariance = torch.linalg.inv(x.T @ x + torch.eye(4))
    state, steps, kept = torch.zeros(100, 4), 600, []
    sampler = Langevin(state, 24, 150, batches, lambda step: normal(100, 4, seed=2 + step))
    for step in range(steps):
        rows = slice(step % batches, None, batches)
        state.grad = batches * (state @ x[rows].T - y[rows]) @ x[rows]
        sampler.step()
        kept += [state.clone()] * (step >= 150)
    draws, spread = torch.cat(kept), covariance.diagonal().sqrt()
    assert ((draws.mean(0) - covariance @ x.T @ y).abs() < 0.15 * spread).all()
    assert (draws.std(0) / spread).tolist() == pytest.approx([1] * 4, abs=0.15)


TRUTHS = {
    "a rule": lambda x: 1.5 * (x[:, 1] > 0.3) * (x[:, 4] < 0.8) * (x[:, 7] > -0.5),
    "a lone product": lambda x: 0.5 * x[:, 3].clamp(-2, 2) * x[:, 11].clamp(-2, 2),
    "a bowl along no axis": lambda x: x[:, :6].sum(1).abs() / 2,
}


@pytest.mark.parametrize("name", TRUTHS)
def test_it_finds_what_no_line_shows(name):
    x, new = normal(3000, 12), normal(2000, 12, seed=1)
    network = sampled(problem_of(x, TRUTHS[name](x) + normal(3000, seed=2), steps=None))
    truth = TRUTHS[name](new)
    assert (network(new).mean((0, 1)) - truth).square().mean() < 0.15 * truth.var()


def test_a_posterior_far_narrower_than_the_prior_is_reached():
    """Rows with little noise stand in for very many."""
    x, new = normal(2000, 4), normal(500, 4, seed=1)
    slopes, problem = torch.tensor([0.5, -0.3, 0.2, 0]), problem_of(x, torch.zeros(2000), steps=None)
    problem = replace(problem, likelihood=Gaussian(0.1), rows=x @ slopes + 0.1 * normal(2000, seed=2))
    assert (sampled(problem)(new).mean((0, 1)) - new @ slopes).std() < 0.03


def test_an_effect_makes_far_less_of_noise_than_least_squares():
    x, new = normal(2000, 30), normal(2000, 30, seed=1)
    assert (
        sampled(problem_of(x, normal(2000, seed=2), role=EFFECT))(new).mean((0, 1)).var() < 0.25 * 30 / 2000
    )


def test_the_mean_is_that_of_the_draws():
    x = normal(300, 3)
    network = sampled(problem_of(x, 2 * (x[:, 0] > 0) + normal(300, seed=1), steps=60))
    features = network.columns(x)
    draws = torch.stack(
        [network.draws(of_folds(features, only(fold)), fold) for fold in range(len(network.bias))], 1
    ).unbind()
    torch.testing.assert_close(network(x), torch.stack(draws).mean(0))


@pytest.mark.parametrize("design", ["plain", "clusters", "weights"])
def test_copies_of_rows_do_not_narrow_the_posterior_if_they_are_declared(design):
    """Each of 150 rows stands eight times: as clusters, or with all its weight on one copy."""
    copy, x, y = torch.arange(1200) % 150, normal(150, 2), normal(150, seed=1)
    declared = {"clusters": {"cluster": copy}, "weights": {"weight": 8.0 * (torch.arange(1200) < 150)}}
    _, shape = Stage(0).train(problem_of(x[copy], y[copy], folds=8, **declared.get(design, {})))
    assert shape["mean"].std().item() == pytest.approx((1200 if design == "plain" else 150) ** -0.5, rel=0.4)


def test_each_fold_reads_the_columns_that_its_own_residuals_point_to():
    x, schema = normal(1000, 400), Schema.plain(400)
    schema.screened[3:] = True
    x[:, 101:141] = x[:, 100:101] + 0.1 * x[:, 101:141]  # Synonyms must not crowd out a weaker column.
    residuals = torch.stack([x[:, 100] + 0.3 * x[:, 7], 0.3 * x[:, 300]])[:, None] + normal(
        2, 1, 1000, seed=1
    )
    choice = choose(x, schema, residuals)
    trusted = [
        set(read[relevance[0] > -2].tolist())
        for read, relevance in zip(choice.columns.read, choice.relevance, strict=True)
    ]
    assert {0, 1, 2, 7} <= trusted[0] and trusted[0] & set(range(100, 141)) and 300 not in trusted[0]
    assert {0, 1, 2, 300} <= trusted[1] and len(trusted[1]) < 7


def test_the_waves_of_a_normal_column_hold_none_of_its_line():
    x = torch.tensor(norm.ppf(np.arange(0.5, 20_000) / 20_000)).float()[:, None]
    first, knots = torch.zeros(1, 1, dtype=torch.long), torch.linspace(-REACH, REACH, KNOTS)[None, None]
    line, *waves = Columns(first, knots, first)(x).linear[0]
    torch.testing.assert_close(line, x[:, 0])
    assert (torch.stack(waves) @ line / len(line)).abs().max() < 1e-3


def test_no_step_visit_or_draw_has_a_stray_tensor_or_waits_for_the_host():
    problem = problem_of(normal(500, 3), normal(500), cluster=torch.arange(500) % 50)
    chain = Chain(problem, torch.zeros(2, problem.prior.mean.shape[1])).to(META)
    chain.place(META)
    sampler, uniform = (
        Langevin(chain.state, 1, 1, 4, lambda _: chain.state.detach()),
        torch.rand(2, 6, device=META),
    )
    with OneDevice():
        for step in range(2):
            chain.energy(step).backward()
            sampler.step()
            chain.visit(step, step == 0, sampler.mass, uniform)
        assert chain.draw()[0][0]["linear"].is_meta
