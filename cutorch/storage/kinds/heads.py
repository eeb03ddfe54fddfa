"""The heads, as settings and as fits."""

from typing import Any

from cutorch.heads.boosted import Boosted, BoostedFit
from cutorch.heads.by_fold import ByFold
from cutorch.heads.forest import Forest, ForestFit
from cutorch.heads.linear import Constant, Linear, LinearFit, Plugin, PluginFit
from cutorch.heads.neural import Neural, NeuralFit
from cutorch.heads.residual import Residual, ResidualFit
from cutorch.heads.stack import Stack, StackFit
from cutorch.heads.trees import Trees
from cutorch.learners.intervals import ErrorModel
from cutorch.learners.meta_learners import FittedLearner
from cutorch.storage.frozen import format_2
from cutorch.storage.kinds.networks import SETTINGS
from cutorch.storage.tree import Kind, Readers

KINDS = {
    "plugin": Kind(Plugin),
    "plugin_fit": Kind(PluginFit),
    "constant": Kind(Constant),
    "linear": Kind(Linear, "penalty"),
    "linear_fit": Kind(LinearFit, "intercept slopes"),
    "neural": Kind(Neural, f"width steps penalty {SETTINGS}"),
    "neural_fit": Kind(NeuralFit, "network centre scale"),
    "boosted": Kind(Boosted, "trees leaves rate"),
    "boosted_fit": Kind(BoostedFit, "folds"),
    "forest": Kind(Forest, "trees leaf"),
    "trees": Kind(Trees, "roots feature threshold", children="children_of", sums="values"),
    "forest_fit": Kind(ForestFit, "forests"),
    "leftover": Kind(Residual, "head"),
    "leftover_fit": Kind(ResidualFit, fit="rest"),
    "by_fold": Kind(ByFold, "fits unread directions"),
    "stack": Kind(Stack, "heads rule"),
    "stack_fit": Kind(StackFit, "names fits weights"),
    "learner": Kind(FittedLearner, "name fits", plugin="smoother"),
    "spread": Kind(ErrorModel, "forest least design rest"),
}


def _stack(heads: tuple[Any, ...], rule: str) -> Stack:
    """The default was stored as its members, and stays the default."""
    default = heads == (Plugin(), Constant(), Linear(), Neural(), Boosted())
    return Stack(rule=rule) if default else Stack(heads, rule)


def _fitted(head: Any) -> Any:
    """Up to format 3 the plug-in head stood for its own fit."""
    return PluginFit() if isinstance(head, Plugin) else head


FORMAT_3: Readers = {
    "boosted_fit": BoostedFit.of,
    "stack_fit": lambda names, fits, weights: StackFit(names, list(map(_fitted, fits)), weights),
    "learner": lambda name, fits, plugin=None: FittedLearner(
        name, {part: _fitted(head) for part, head in fits.items()}, plugin
    ),
}
FORMAT_2: Readers = {"neural_fit": format_2.head}
FORMAT_1: Readers = {"linear_fit": LinearFit.of, "stack": _stack}
