"""The nuisances under delayed entry, and with any number of arms."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch

from cutorch import InputError
from cutorch.networks.inputs import Inputs, Schema
from cutorch.networks.stage import Stage
from cutorch.nuisance import DeepHit, HazardData, HazardNetwork, LogisticHazard, propensity
from cutorch.nuisance.hazards.baseline import Counts, rates
from cutorch.nuisance.hazards.likelihood import Status, exit_loss, exits, rivals
from cutorch.nuisance.hazards.protocol import SurvivalData

# Entry step, exit step, cause and log-likelihood, by summing over the steps at risk with these hazards.
HAZARD = [[0.02, 0.1, 0.15, 0.08, 0.2], [0.01, 0.05, 0.07, 0.12, 0.06]]
CENSORING = [0.03, 0.1, 0.2, 0.15, 0.0]
ROWS = [
    (0, 0, 1, -3.912023005428146),
    (0, 3, 2, -2.920666306937819),
    (0, 4, 0, -1.487170344333634),
    (1, 2, 1, -2.1649994300414828),
    (2, 3, 1, -2.997333554920965),
    (3, 3, 0, -2.120263536200091),
    (2, 2, 2, -2.659260036932778),
    (3, 4, 1, -1.995100393246085),
    (3, 4, 0, -0.6867675735959062),
    (4, 4, 0, -0.3011050927839216),
    (5, 2, 0, 0.0),
    (5, 4, 0, 0.0),
]
STEPS = 10


def halves(rows):
    return torch.arange(rows) % 2 == torch.arange(2)[:, None]


def geometric(hazard, x, arm, random):
    """One cause with a constant hazard in each row, and no censoring."""
    step = torch.from_numpy(random.geometric(hazard) - 1)
    x, raw, weight = torch.tensor(x).float(), pd.DataFrame(index=range(len(x))), torch.ones(len(x))
    exit_step, cause = step.clamp(max=STEPS - 1), (step < STEPS).long()
    parts = x, raw, torch.tensor(arm), exit_step, cause, weight, 1, STEPS, int(arm.max()) + 1
    return SurvivalData(*parts, schema=Schema.plain(x.shape[1]))


def test_the_likelihood_counts_the_steps_from_entry_to_exit():
    entry, leave, cause, expected = (torch.from_numpy(np.array(each)) for each in zip(*ROWS, strict=True))
    data = HazardData(None, None, None, leave, cause, torch.ones(len(ROWS)), 2, 5, entry_step=entry)
    hazard, censoring = torch.from_numpy(np.array(HAZARD)), torch.from_numpy(np.array([CENSORING]))
    rate = torch.cat([-torch.log1p(-hazard.sum(0)) * hazard / hazard.sum(0), -torch.log1p(-censoring)])
    before = torch.nn.functional.pad(rate.cumsum(1), (1, 0))
    status = Status(*(each.double() for each in Status.of(exits(data), 2)))
    loss = exit_loss(before[:, entry], before[:, leave], before[:, leave + 1], status, rivals(2).double())
    assert (-data.weight_at_risk * loss.sum(0)).numpy() == pytest.approx(expected.numpy(), abs=1e-10)


def test_the_network_finds_the_hazard_of_rows_that_were_seen_only_if_they_lived_to_enter():
    random = np.random.default_rng(0)
    x, arm, entry = (
        random.normal(size=(6000, 2)),
        random.integers(2, size=6000),
        random.integers(6, size=6000),
    )
    hazard = 1 - np.exp(-0.12 * np.exp(0.5 * x[:, 0]))
    data = replace(geometric(hazard, x, arm, random), entry_step=torch.tensor(entry))
    data = data.take(data.entry_step <= data.exit_step)

    def bias(data):
        fitted = HazardNetwork(width=4, steps=80).cross_fit(data, halves(len(data.x)), Stage(0))
        return fitted(torch.tensor(x))[..., :4].mean().item() / hazard.mean() - 1

    assert abs(bias(data)) < 0.12 and bias(replace(data, entry_step=None)) < -0.4


def test_the_baseline_invents_no_hazard_before_anyone_has_entered():
    random = np.random.default_rng(0)
    data = geometric(np.full(500, 0.1), np.zeros((500, 0)), np.arange(500) % 2, random)
    data = replace(data, entry_step=torch.full((500,), 3))
    assert rates(Counts.of(data, halves(500)))[..., :3].max() < 1e-4


@pytest.mark.parametrize("model", [DeepHit(), LogisticHazard()], ids=repr)
def test_pycox_models_refuse_delayed_entry(model):
    data = geometric(np.full(20, 0.1), np.zeros((20, 1)), np.arange(20) % 2, np.random.default_rng(0))
    with pytest.raises(InputError, match=f"{type(model).__name__}.*delayed entry"):
        model.cross_fit(replace(data, entry_step=data.exit_step), halves(20), Stage(0))


@pytest.mark.parametrize(
    "model", [*(HazardNetwork(each, 8, 80) for each in ("mt", "s", "t")), LogisticHazard(8, 8)], ids=repr
)
def test_each_of_four_arms_gets_its_own_hazard(model):
    random, truth = np.random.default_rng(0), np.array([0.1, 0.2, 0.05, 0.14])
    x, arm = random.normal(size=(4000, 2)), random.integers(4, size=4000)
    data = geometric(truth[arm], x, arm, random)
    fitted = model.cross_fit(data, halves(4000), Stage(0))
    assert fitted.held_out(data.x, data.raw, 0)[1].shape == (4000, 4, STEPS)
    assert fitted(data.x).detach().mean((0, 2, 3)).numpy() == pytest.approx(truth, rel=0.2)


def test_the_propensity_of_four_arms_is_near_the_true_one():
    random = np.random.default_rng(0)
    x = random.normal(size=(4000, 3)).astype(np.float32)
    truth = torch.tensor(np.c_[0 * x[:, 0], x[:, 0], -x[:, 0], x[:, 1] - 0.5]).softmax(1).numpy()
    arm = (random.random((4000, 1)) > truth.cumsum(1)[:, :-1]).sum(1)

    class Cohort(SimpleNamespace):
        def __len__(self):
            return len(self.x)

    plain = {"propensity": None, "cluster": None, "balanced_by_weights": False}
    cohort = Cohort(x=x, arm=arm, arms=4, weight=np.ones(4000), **plain)
    _, chance = propensity.cross_fit(
        None, cohort, Inputs(cohort.x, None, Schema.plain(cohort.x.shape[1])), halves(4000), Stage(0)
    )
    assert chance.sum(1) == pytest.approx(1) and ((chance - truth) ** 2).mean() < 0.05 * truth.var(0).mean()
