"""Small settings for tests in which accuracy does not matter."""

import pytest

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
