"""Small settings for tests in which accuracy does not matter."""

import pytest
import torch

from cutorch import CrossFit, Numerics, SurvivalHTE
from cutorch.fitting.representation import represent
from cutorch.heads import Boosted, Forest, Neural, Stack
from cutorch.networks.stage import Stage
from cutorch.nuisance import HazardNetwork

ROLES = {"time": "time", "event": "event", "treatment": "treatment"}
# In cohorts this small the arms are often out of balance.
UNBALANCED = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
HEADS = {
    "constant": "constant",
    "linear": "linear",
    "neural": Neural(width=4, steps=3),
    "boosted": Boosted(trees=3),
    "forest": Forest(trees=16),
    "stack": Stack(["plugin", "constant", "linear", Boosted(trees=3)]),
}


def quick(horizons=4, **choices):
    defaults = {
        "hazards": HazardNetwork(width=4, steps=20),
        "head": HEADS["stack"],
        "crossfit": CrossFit(folds=2, repeats=1),
        "numerics": Numerics(steps=16),
    }
    return SurvivalHTE(horizons, **defaults | choices)


def inputs_of(cohort):
    return represent(cohort, Stage(0))[1]


class Marginal:
    """The same hazards for everyone in an arm, with no posterior."""

    def fit(self, data):
        ends = torch.zeros(2, data.causes + 1, data.steps)
        ends.index_put_((data.arm, data.cause, data.exit_step), data.weight, accumulate=True)
        at_risk = ends.sum(1).flip(-1).cumsum(-1).flip(-1)
        self.events = ends[:, 1:] / (at_risk[:, None] + 1)
        self.censoring = ends[:, 0] / (at_risk - ends[:, 1:].sum(1) + 1)

    def predict(self, x, raw):
        return self.events.expand(len(x), -1, -1, -1), self.censoring.expand(len(x), -1, -1)
