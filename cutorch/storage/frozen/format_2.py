"""The networks of format 2, which were dicts of tensors, as the modules of format 3."""

from torch import Tensor

from cutorch.heads.neural import NeuralFit
from cutorch.networks.layers import FoldLinear, Perceptron
from cutorch.storage.frozen.networks_3 import Ensemble, Features, HazardEnsemble, Propensity

Weights = dict[str, Tensor]


def members(weights: Weights) -> Ensemble:
    linear, bias = weights["linear"], weights.get("bias")
    hidden = [FoldLinear(weights[name], weights.get(f"{name}_bias")) for name in ("first", "second", "last")]
    return Ensemble(
        FoldLinear(linear, bias if bias is None else bias.view(*linear.shape[:3], 1)), Perceptron(hidden)
    )


def hazards(
    weights: Weights, terms: Features, coding: Tensor, curves: Weights, membership: Tensor, votes: Tensor
) -> HazardEnsemble:
    membership = membership.movedim(0, 2)
    return HazardEnsemble(
        terms, members(weights), coding=coding, membership=membership, weights=votes, **curves
    )


def propensity(weights: Weights, terms: Features, votes: Tensor) -> Propensity:
    return Propensity(terms, members(weights), votes)


def head(weights: Weights, centre: Tensor, scale: Tensor) -> NeuralFit:
    return NeuralFit(members(weights), centre, scale)
