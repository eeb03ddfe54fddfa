"""The CUT under informative censoring, against a plain loop over the followed and the lost."""

from itertools import product

import numpy as np
import pytest
import torch

from cutorch.transforms import Outcome, aipcw
from cutorch.transforms.dropout import dropout_cut, dropout_masses

RANDOM = np.random.default_rng(0)
HAZARD, CENSORING = (torch.tensor(RANDOM.uniform(0.05, 0.25, shape)) for shape in ((2, 5), 5))
DELTA = torch.tensor([3.0, 0.5], dtype=torch.float64)
LAST, CAUSE = torch.tensor(list(product(range(5), range(3)))).T
OUTCOME = Outcome.of(LAST, CAUSE, HAZARD)


def chance(last, cause):
    stays = ((1 - HAZARD.sum(0)) * (1 - CENSORING))[:last].prod()
    leaves = (1 - HAZARD[:, last].sum()) * (CENSORING[last] if last < 4 else 1)
    return stays * (HAZARD[cause - 1, last] if cause else leaves)


def true_masses():
    followed, lost, found = 1.0, 0.0, []
    for hazard, censoring in zip(HAZARD.T, CENSORING, strict=True):
        odds = DELTA * hazard / (1 - hazard.sum())
        later, free = odds / (1 + odds.sum()), followed * (1 - hazard.sum())
        found.append(followed * hazard + lost * later)
        followed, lost = free * (1 - censoring), lost * (1 - later.sum()) + free * censoring
    return torch.stack(found, 1)


def bias(error):
    cut = dropout_cut(HAZARD * (1 + error), CENSORING * (1 - error), OUTCOME, DELTA)
    mean = torch.einsum("r,rjk->jk", torch.stack(list(map(chance, LAST, CAUSE))), cut)
    return (mean - true_masses()).abs().max().item()


def test_at_the_true_hazards_the_masses_and_the_mean_cut_are_the_truth():
    assert (dropout_masses(HAZARD, CENSORING, DELTA) - true_masses()).abs().max() < 1e-14
    assert bias(0) < 1e-14


def test_the_bias_is_of_second_order():
    assert bias(0.002) / bias(0.001) == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize("floor", [0.0, 0.7])
def test_a_delta_of_one_gives_aipcw_under_the_same_floor(floor):
    plain = dropout_cut(HAZARD, CENSORING, OUTCOME, DELTA**0, floor)
    assert (plain - aipcw(HAZARD, CENSORING, OUTCOME, floor)).abs().max() < 1e-14
