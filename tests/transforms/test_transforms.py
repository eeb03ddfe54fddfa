"""The CUTs against stored values, exact sums over all outcomes, and automatic derivatives."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from cutorch import transforms as cut
from cutorch.core.estimands import SEPARABLE, TOTAL, choose_estimands, targets_of
from cutorch.core.settings import Numerics
from cutorch.transforms import Grid, Outcome
from cutorch.transforms.readout import Readout

CAUSES, STEPS = 3, 5
CONTRASTS = sorted(set(SEPARABLE.values()))
GRID = Grid(np.array([0, 1, 2, 3, 4.0]), np.array([0, 0.6, 1.5, 2.2, 3.9]))


def same(actual, expected, atol=1e-12):
    assert_close(actual, torch.as_tensor(expected, dtype=torch.float64), atol=atol, rtol=0)


def nuisances(seed):
    """Hazards (arm, cause, step) and censoring hazards (arm, step)."""
    random = np.random.default_rng(seed)
    return torch.tensor(random.uniform(0.03, 0.2, (2, CAUSES, STEPS))), torch.tensor(
        random.uniform(0.05, 0.3, (2, STEPS))
    )


def every_outcome(hazard, censoring):
    """Each way in which a row of one arm can end, and its chance, by plain loops."""
    ends, chances, reach = [], [], 1.0
    for step in range(STEPS):
        for cause in range(CAUSES):
            ends.append((step, cause + 1))
            chances.append(reach * hazard[cause, step])
        free = reach * (1 - hazard[:, step].sum())
        ends.append((step, 0))
        chances.append(free if step == STEPS - 1 else free * censoring[step])
        reach = free * (1 - censoring[step])
    exit_step, cause = torch.tensor(ends).T
    return Outcome.of(exit_step, cause, hazard), torch.stack(chances)


def true_masses(hazard, cause=0, world=None):
    """One cause's masses in a world, by a plain loop."""
    alive, result = 1.0, []
    for step in range(STEPS):
        own, other = hazard[world[0], :, step], hazard[world[1], :, step]
        p, q = own[cause] / (1 - own.sum() + own[cause]), other.sum() - other[cause]
        result.append(alive * (1 - q) * p)
        alive = alive * (1 - q) * (1 - p)
    return torch.stack(result)


def test_transformations_equal_the_reference_values():
    reference = json.loads((Path(__file__).parents[1] / "reference" / "cut_vectors.json").read_text())
    hazards = torch.tensor(reference["event_hazard[arm][cause-1][step]"], dtype=torch.float64)
    censorings = torch.tensor(reference["censoring_hazard[arm][step]"], dtype=torch.float64)
    assert len(reference["rows"]) == 24
    for row in reference["rows"]:
        arm = torch.tensor(row["arm"])
        hazard, censoring = hazards[arm], censorings[arm]
        outcome = Outcome.of(torch.tensor(row["exit_step"]), torch.tensor(row["cause"]), hazard)
        same(cut.aipcw(hazard, censoring, outcome).cumsum(-1), row["aipcw_cif"], 1e-10)
        same(cut.buckley_james(hazard, outcome).cumsum(-1), row["bj_cif"], 1e-10)
        same(cut.ipcw(censoring, outcome).cumsum(-1), row["ipcw_cif"], 1e-10)
        same(cut.ipcw1_survival(censoring, outcome), row["ipcw1_survival"], 1e-10)
        for name in ("direct_at_0", "direct_at_1", "indirect_at_0", "indirect_at_1"):
            masses = cut.separable(hazards, censoring, arm, outcome, 0, SEPARABLE[name])
            same(masses.cumsum(-1), row[f"cif_1_{name}"], 1e-10)


def bias(name, estimands, hazard_used, censoring_used, truth):
    """The exact bias of every effect, summed over all the outcomes of both arms."""
    hazard, censoring = truth
    targets = targets_of(choose_estimands(estimands, ["1", "2", "3"]), [2, 4])
    readout = Readout(targets, GRID, CAUSES, Numerics(censoring_floor=1e-6, survival_floor=1e-6))
    means = []
    for arm in (0, 1):
        outcome, chance = every_outcome(hazard[arm], censoring[arm])
        rows = len(chance)
        used = hazard_used.expand(rows, -1, -1, -1), censoring_used[arm].expand(rows, -1)
        means.append(chance @ readout.transform(name, *used, torch.full((rows,), arm), outcome))

    def value(target, world):
        estimand, within = target.estimand, GRID.points <= target.horizon
        line = torch.tensor(within * (target.horizon - GRID.places if estimand.in_time else 1.0))
        if estimand.cause is None:
            return -sum(true_masses(hazard, cause, world) @ line for cause in range(CAUSES))
        return true_masses(hazard, estimand.cause, world) @ line

    effects = [
        value(each, each.estimand.worlds[1]) - value(each, each.estimand.worlds[0]) for each in targets
    ]
    return (means[1] - means[0] - torch.stack(effects)).abs()


@pytest.mark.parametrize("name", ["aipcw", "bj", "ipcw1", "ipcw2"])
@pytest.mark.parametrize(("hazard_right", "censoring_right"), list(product([True, False], repeat=2)))
def test_each_cut_is_unbiased_exactly_when_its_own_nuisance_is_right(name, hazard_right, censoring_right):
    truth, wrong = nuisances(0), nuisances(1)
    error = bias(
        name, None, (truth if hazard_right else wrong)[0], (truth if censoring_right else wrong)[1], truth
    )
    enough = {"aipcw": hazard_right or censoring_right, "bj": hazard_right}.get(name, censoring_right)
    assert error.max() < 1e-13 if enough else error.max() > 1e-3


SEPARABLES = [f"{scale}_{j}_{part}" for scale in ("cif", "rmtl") for j in (1, 3) for part in SEPARABLE]


@pytest.mark.parametrize("name", ["aipcw", "bj"])
def test_separable_cuts_are_unbiased_at_the_true_hazards_whatever_the_censoring_model(name):
    truth = nuisances(0)
    assert bias(name, SEPARABLES, truth[0], nuisances(1)[1], truth).max() < 1e-13


def test_halving_the_nuisance_errors_quarters_the_separable_bias():
    truth, wrong = nuisances(0), nuisances(1)
    large, small = (
        bias("aipcw", SEPARABLES, *(t.lerp(w, size) for t, w in zip(truth, wrong, strict=True)), truth)
        for size in (2e-4, 1e-4)
    )
    same(large / small, torch.full_like(large, 4), 0.05)


def test_aipcw_is_the_plug_in_plus_its_directional_derivative():
    hazard, censoring = (each[0] for each in nuisances(2))
    outcome, chance = every_outcome(hazard, censoring)
    reach = torch.cat([torch.ones(1), ((1 - hazard.sum(0)) * (1 - censoring)).cumprod(0)[:-1]])
    direction = (outcome.events - outcome.at_risk[:, None] * hazard) / reach
    value, change = torch.func.jvp(cut.masses, (hazard.repeat(len(chance), 1, 1),), (direction,))
    same(cut.aipcw(hazard, censoring, outcome), value + change)


@pytest.mark.parametrize("worlds", [*CONTRASTS, TOTAL])
@pytest.mark.parametrize("arm", [0, 1])
def test_separable_cut_is_the_plug_in_plus_the_derivative_of_the_contrast(worlds, arm):
    hazards, censorings = nuisances(3)
    outcome, chance = every_outcome(hazards[arm], censorings[arm])
    reach = torch.cat([torch.ones(1), ((1 - hazards[arm].sum(0)) * (1 - censorings[arm])).cumprod(0)[:-1]])
    direction = torch.zeros(len(chance), 2, CAUSES, STEPS, dtype=torch.float64)
    direction[:, arm] = (outcome.events - outcome.at_risk[:, None] * hazards[arm]) / reach

    def contrast(hazard):
        return cut.world_masses(hazard, 1, worlds[1]) - cut.world_masses(hazard, 1, worlds[0])

    _, change = torch.func.jvp(contrast, (hazards.repeat(len(chance), 1, 1, 1),), (direction,))
    actual = cut.separable(hazards, censorings[arm], torch.tensor(arm), outcome, 1, worlds)
    same(actual, true_masses(hazards, 1, worlds[arm]) + (2 * arm - 1) * change)


def test_gradients_flow_through_every_transformation():
    hazards, censorings = nuisances(4)
    outcome, _ = every_outcome(hazards[1], censorings[1])

    def everything(hazard, censoring):
        return (
            cut.aipcw(hazard[1], censoring, outcome),
            cut.buckley_james(hazard[1], outcome),
            cut.ipcw(censoring, outcome),
            cut.ipcw2_survival(censoring, outcome, 3),
            cut.separable(hazard, censoring, torch.tensor(1), outcome, 0, SEPARABLE["direct"]),
        )

    inputs = hazards.requires_grad_(), censorings[1].clone().requires_grad_()
    assert torch.autograd.gradcheck(everything, inputs, fast_mode=True)


def test_the_two_ipcw_forms_agree_at_the_horizon_and_differ_before():
    hazard, censoring = (each[0] for each in nuisances(5))
    outcome, _ = every_outcome(hazard, censoring)
    first, second = cut.ipcw1_survival(censoring, outcome), cut.ipcw2_survival(censoring, outcome, 3)
    same(first[:, 3], second[:, 3])
    assert (first[:, 1] - second[:, 1]).abs().max() > 0.1


def test_a_certain_event_leaves_every_transformation_finite():
    hazards, censorings = nuisances(6)
    outcome, _ = every_outcome(hazards[0], censorings[0])
    hazards[:, :, 2], censorings[:, 1] = torch.tensor([0.0, 1.0, 0.0]), 1
    assert cut.aipcw(hazards[0], censorings[0], outcome, 0.05).isfinite().all()
    for worlds in CONTRASTS:
        assert (
            cut.separable(hazards, censorings[0], torch.tensor(0), outcome, 0, worlds, 0.05, 0.01)
            .isfinite()
            .all()
        )
