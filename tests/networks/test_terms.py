"""The term search: what it must find, what it must not find in noise, and what it may not look at."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import expit
from scipy.stats import ortho_group

from cutorch.networks.inputs import Schema
from cutorch.networks.objective import training_rows
from cutorch.networks.stage import Stage
from cutorch.nuisance.hazards.network import select
from cutorch.nuisance.hazards.protocol import SurvivalData

STEPS = 40
TURN = ortho_group.rvs(8, random_state=0)
SHAPES = {
    "step": lambda x, a: 1.5 * (x[0] > 0.4),
    "hinge": lambda x, a: 0.9 * np.abs(x[1]),
    "bump": lambda x, a: 1.5 * np.exp(-2 * x[2] ** 2),
    "product": lambda x, a: 0.5 * x[0] * x[3],
    "corner in one arm": lambda x, a: -2 * a * (x[0] > 0) * (x[1] > -0.5),
    "rule in one arm": lambda x, a: -2 * a * (x[1] > -0.3) * (x[2] < 0.4) * (x[3] > -0.5),
}


def survival(risk, seed, rows=3000, columns=8, logit=lambda x: 0 * x[0], turn=None):
    random = np.random.default_rng(seed)
    x = random.normal(size=(columns, rows))
    arm = (random.random(rows) < expit(logit(x))).astype(int)
    eta = risk(x, arm)
    death, end = random.exponential(np.exp(eta.mean() - eta)), random.exponential(5, rows).clip(max=2)
    step = (np.minimum(death, end) * STEPS / 2).astype(int).clip(max=STEPS - 1)
    seen = torch.tensor(x.T if turn is None else x.T @ turn).float()
    parts = map(torch.tensor, (arm, step, (death < end).astype(int)))
    return SurvivalData(seen, None, *parts, torch.ones(rows), 1, STEPS, schema=Schema.plain(columns)), x


def searched(data):
    return select(data, torch.ones(1, len(data.x), dtype=torch.bool), Stage(0))


def unexplained(truth, columns):
    design = np.column_stack([np.ones(len(truth)), columns])
    return np.var(truth - design @ np.linalg.lstsq(design, truth)[0])


def share_found(truth, data):
    """Of the variance that straight lines leave over."""
    return 1 - unexplained(truth, searched(data).features(data.x[None])[0]) / unexplained(truth, data.x)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", SHAPES)
def test_it_finds_each_kind_of_shape(shape, seed):
    data, x = survival(SHAPES[shape], seed)
    assert share_found(SHAPES[shape](x, 1), data) > 0.7


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", ["step", "hinge", "bump", "product"])
def test_it_finds_them_along_directions_that_are_no_column(shape, seed):
    data, x = survival(SHAPES[shape], seed, turn=TURN)
    assert share_found(SHAPES[shape](x, 1), data) > 0.6


def test_it_finds_what_bends_the_choice_of_arm_and_a_product_among_many_columns():
    data, x = survival(
        lambda x, a: 0.5 * x[70] * x[3], 0, columns=100, logit=lambda x: 1.5 * np.abs(x[9]) - 1
    )
    assert share_found(x[70] * x[3], data) > 0.8 and share_found(np.abs(x[9]), data) > 0.8


@pytest.mark.parametrize("columns", [8, 100])
def test_it_seldom_finds_a_term_where_all_is_linear(columns):
    """Each search has three outcomes, and takes a term whose posterior odds are above even."""
    draws = (survival(lambda x, a: 0.5 * x[0] - 0.4 * a * x[1], seed, 1500, columns)[0] for seed in range(15))
    found = [searched(each) for each in draws]
    assert np.mean([each.own.any(2).float().mean() for each in found]) < 0.2
    assert np.mean([each.changing.float().mean() for each in found]) < 0.15


def test_it_finds_slopes_that_change_over_time():
    early, _ = survival(lambda x, a: x[0], 0)
    late, _ = survival(lambda x, a: -x[0], 0)
    first = early.exit_step < 8
    step, cause = (
        torch.where(first, early.exit_step, (8 + late.exit_step).clamp(max=STEPS - 1)),
        torch.where(first, early.cause, late.cause),
    )
    assert searched(replace(early, exit_step=step, cause=cause)).changing[0, 0]


def test_screening_keeps_the_few_columns_that_matter_or_all_if_many_do():
    def kept(risk):
        data, _ = survival(risk, 0, 2000, 400)
        schema = replace(data.schema, screened=~data.schema.screened)
        columns = searched(replace(data, schema=schema)).features.columns
        return set(range(400)) if columns is None else set(columns[0].tolist())

    few = kept(lambda x, a: 0.4 * x[5] + 0.6 * (a - 0.5) * x[300])
    assert {5, 300} <= few and len(few) < 20
    assert len(kept(lambda x, a: 0.05 * x.sum(0))) == 400


@pytest.mark.parametrize("seed", range(3))
def test_screening_is_not_fooled_by_rare_flags_and_finds_one_that_matters(seed):
    """As a note's words are: 1,500 of them, each in about six of 800 rows. The first is in forty."""
    share = np.r_[0.05, np.full(1499, 0.0075)]
    flags = np.random.default_rng([seed, 1]).random((800, 1500)) < share
    data, _ = survival(lambda x, a: 1.5 * flags[:, 0], seed, 800, 1500)
    x = torch.tensor((flags - share) / flags.std(0).clip(min=1 / 8)).float()
    found = searched(replace(data, x=x, schema=replace(data.schema, screened=~data.schema.screened)))
    assert 0 in found.features.columns[0] and found.columns[0] <= 5


def test_where_spells_are_cut_is_not_searched():
    data, _ = survival(SHAPES["hinge"], 0)
    cut = replace(data, cause=0 * data.cause)
    assert searched(cut).own[0, 1].any() and not searched(replace(cut, spells=True)).own[0, 1].any()


def test_a_folds_features_never_depend_on_its_own_outcomes():
    data, _ = survival(lambda x, a: SHAPES["product"](x, a) + SHAPES["hinge"](x, a), 0, turn=TURN)
    training = training_rows(np.arange(3000)[None] % 2, 2)
    spoilt = replace(data, exit_step=torch.where(training[0], data.exit_step, data.exit_step.roll(2)))
    before, after = (select(each, training, Stage(0)).features(data.x[None]) for each in (data, spoilt))
    used = [[own[:, own.any(0)] for own in each] for each in (before, after)]
    assert used[0][0].shape[1] > 8 and torch.allclose(used[0][0], used[1][0], atol=1e-5)
    assert not torch.equal(used[0][1], used[1][1])
