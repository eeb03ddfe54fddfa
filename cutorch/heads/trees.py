"""Regression trees as arrays of nodes, which need no library to predict and can live on any device."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from cutorch.networks.layers import hold

PLACES = 2**18  # Rows by trees that are walked at once: they stay in the processor's cache.


class Tree(NamedTuple):
    """One tree's nodes, the root first. A row goes right if its feature is above the threshold.

    A leaf's children are negative.
    """

    children: Int[np.ndarray, "node side"]
    feature: Int[np.ndarray, " node"]
    threshold: Float[np.ndarray, " node"]
    values: Float[np.ndarray, "node value"]


class Trees(nn.Module):
    """The nodes of many trees, end to end. A leaf is its own child."""

    roots: Int[Tensor, " tree"]
    children_of: Int[Tensor, "node side"]
    feature: Int[Tensor, " node"]
    threshold: Float[Tensor, " node"]
    values: Float[Tensor, "node value"]

    def __init__(self, roots: Any, children_of: Any, feature: Any, threshold: Any, values: Any) -> None:
        super().__init__()
        arrays = {"children_of": children_of, "feature": feature, "threshold": threshold, "values": values}
        hold(self, **{name: torch.as_tensor(array) for name, array in (arrays | {"roots": roots}).items()})
        self.depth, level = 0, np.asarray(roots)
        while len(level := (below := np.asarray(children_of)[level])[below[:, 0] != level].ravel()):
            self.depth += 1

    @classmethod
    def of(cls, trees: Sequence[Tree]) -> "Trees":
        counts = [len(tree.feature) for tree in trees]
        roots = np.cumsum([0, *counts[:-1]])
        children, feature, threshold, values = map(np.concatenate, zip(*trees, strict=True))
        leaf, own = children < 0, np.arange(len(children))[:, None]
        children = np.where(leaf, own, children + np.repeat(roots, counts)[:, None]).astype(np.int32)
        return cls(roots, children, feature.clip(min=0).astype(np.int32), threshold, values * leaf[:, :1])

    def forward(self, x: Float[Tensor, "row feature"]) -> Float[Tensor, "row value"]:
        """The sum over the trees of `leaves`."""
        parts = [x] if torch.compiler.is_exporting() else x.split(1 + PLACES // len(self.roots))
        return torch.cat([self.leaves(part).sum(1) for part in parts])

    def leaves(self, x: Float[Tensor, "row feature"]) -> Float[Tensor, "row tree value"]:
        """The values of the leaf that each tree sends each row to."""
        node = self.roots.expand(x.shape[0], -1)
        children, feature = self.children_of.long().flatten(), self.feature.long()
        for _ in range(self.depth):
            right = x.gather(1, feature[node]) > self.threshold[node]
            node = children[2 * node + right]
        return self.values[node].to(x.dtype)
