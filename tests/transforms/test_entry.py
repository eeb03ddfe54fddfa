"""Delayed entry against stored values, the Aalen-Johansen estimate, and exact sums over all outcomes."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import torch

from cutorch.transforms import Grid, Outcome, masses
from cutorch.transforms.cuts import augmented
from cutorch.transforms.entry import observed, source_member

VECTORS = json.loads((Path(__file__).parents[1] / "reference" / "extension_vectors.json").read_text())


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def located(grid, entry, time, event):
    exit_step, cause = grid.locate(np.array(time), np.array(event))
    return tuple(
        map(torch.from_numpy, (grid.entry_step(np.array(entry), exit_step, cause), exit_step, cause))
    )


def test_steps_divisor_cut_and_source_weights_equal_the_reference_values():
    given = VECTORS["entry"]
    rows = {name: [row[name] for row in given["rows"]] for name in given["rows"][0]}
    grid = Grid(np.array(given["points"]), np.array(given["places"]))
    entry_step, exit_step, cause = located(grid, rows["entry"], rows["time"], rows["event"])
    assert [each.tolist() for each in (entry_step, exit_step, cause)] == [
        rows[name] for name in ("entry_step", "exit_step", "cause")
    ]
    hazard, arrival = tensor(given["h"]), tensor(given["n"])
    divisor = observed(hazard, tensor(given["c"]), arrival)
    cut = augmented(hazard, divisor, Outcome.of(exit_step, cause, hazard, entry_step))
    assert divisor.tolist() == pytest.approx(given["D"], abs=1e-10)
    assert cut.cumsum(-1).numpy() == pytest.approx(np.array(rows["cif"]), abs=1e-10)
    assert source_member(hazard, arrival, cut, entry_step).tolist() == pytest.approx(
        rows["source_member"], abs=1e-10
    )


def test_with_empirical_hazards_the_cut_gives_aalen_johansen_and_its_standard_error():
    given = VECTORS["aalen_johansen"]
    grid = Grid.of(np.array(given["time"]), np.array(given["event"]), [given["points"][-1]])
    entry_step, exit_step, cause = located(grid, given["entry"], given["time"], given["event"])
    outcome = Outcome.of(exit_step, cause, torch.zeros(2, len(grid), dtype=torch.float64), entry_step)
    at_risk, events = outcome.at_risk.sum(0), outcome.events.sum(0)
    left = torch.bincount(exit_step[(cause == 0) & (entry_step <= exit_step)], minlength=len(grid))
    hazard, arrival = (
        events / at_risk,
        torch.bincount(entry_step, minlength=len(grid) + 1)[:-1].double() / len(cause),
    )
    cif = (
        augmented(hazard, observed(hazard, left / (at_risk - events.sum(0)), arrival), outcome)
        .cumsum(-1)
        .numpy()
    )
    assert cif.mean(0) == pytest.approx(np.array(given["cif"]), abs=1e-10)
    assert cif.std(0) / len(cif) ** 0.5 == pytest.approx(np.array(given["std_error"]), abs=1e-10)


def test_the_bias_is_of_second_order_and_keeping_g_makes_it_first():
    random = np.random.default_rng(0)
    truth = [tensor(random.uniform(0.05, 0.2, shape)) for shape in ((2, 4), 4, 4)]
    errors = [tensor(random.uniform(0.3, 1, each.shape)) for each in truth]
    hazard, censoring, arrival = truth
    ends, chances = [(4, 0, 0)], [1 - arrival.sum()]
    for first, last, cause in product(range(4), range(4), range(3)):
        if first <= last:
            stays = ((1 - hazard.sum(0)) * (1 - censoring))[first:last].prod()
            leaves = (1 - hazard[:, last].sum()) * (censoring[last] if last < 3 else 1)
            ends.append((first, last, cause))
            chances.append(arrival[first] * stays * (hazard[cause - 1, last] if cause else leaves))
    first, last, cause = torch.tensor(ends).T

    def bias(size, from_start):
        h, c, n = (each * (1 + size * error) for each, error in zip(truth, errors, strict=True))
        divisor = observed(h, c, tensor([1, 0, 0, 0]) if from_start else n)
        cut = augmented(h, divisor, Outcome.of(last, cause, h, first))
        return (torch.einsum("r,rjk->jk", torch.stack(chances), cut) - masses(hazard)).abs().max().item()

    assert bias(0, False) < 1e-14
    assert bias(0.002, False) / bias(0.001, False) == pytest.approx(4, rel=0.01)
    assert bias(0.002, True) / bias(0.001, True) == pytest.approx(2, rel=0.01)
