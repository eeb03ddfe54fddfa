"""Heads: weighted regressions and their stack. They know nothing of survival."""

from cutorch.heads.boosted import Boosted
from cutorch.heads.forest import Forest
from cutorch.heads.linear import Constant, Linear, Plugin
from cutorch.heads.neural import Neural
from cutorch.heads.stack import Stack

__all__ = ["Boosted", "Constant", "Forest", "Linear", "Neural", "Plugin", "Stack"]
