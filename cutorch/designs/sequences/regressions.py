"""The outcome regressions: backwards from the horizon, what is carried from each block to the next."""

import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.designs.sequences.paths import PACES, Carried, Paths
from cutorch.designs.sequences.segments import TIMES
from cutorch.transforms.process import lag, masses

# Ridge penalties, in rows. Shrinkage is a bias wherever the weights are wrong, so the main terms are all but
# free.
INTERCEPT, RISK, CHOICE, VALUE, OTHER = 1.0, 1.0, 3.0, 10.0, 100.0


def fit_regressions(paths: Paths, weight: Float[Tensor, " row"]) -> list[Carried]:
    """Each regresses the CUT, begun afresh at the next block, on what was known just before that."""
    edges, ridge = paths.edges, _ridge(paths)
    carried = [weight.new_zeros(paths.slots, len(paths.rates), len(ridge), paths.causes, 0)]
    later = weight.new_zeros(len(weight), paths.slots, paths.causes, 0)
    for block in range(len(edges) - 2, 0, -1):
        first, end = edges[block : block + 2]
        after = paths.weights(slice(first, end))
        target = paths.in_block(block, lag(after, 1), after, carried[0])
        onward = after[..., -1] * paths.stays[:, end - 1, None]
        target[..., end - first :] += onward[..., None, None] * later

        (row,) = (paths.free[:, first - 1] & paths.free[:, first]).nonzero(as_tuple=True)
        slot = paths.slot[row, first - 1]
        features = paths.features(block - 1, row, paths.segment[row, first - 1])
        features = features[torch.arange(len(row), device=row.device), slot]
        group, by_group = paths.segments.group[row] + slot, []
        for each, rates in enumerate(paths.rates):
            own, prior = group == each, masses(-torch.expm1(-rates[1, -paths.causes :, first:]))
            x, y = features[own].double(), (target[row[own]] - prior).flatten(1)
            weighted = x.T * weight[row[own]]
            slopes = torch.linalg.solve(weighted @ x + ridge.diag(), (weighted.to(y) @ y).double())
            slopes = slopes.to(y).unflatten(1, target.shape[1:])
            slopes[0] += prior
            by_group.append(slopes.transpose(0, 1))
        carried.insert(0, torch.stack(by_group, 1))
        later = torch.zeros_like(target).index_copy(0, row, target[row])
    return carried


def _ridge(paths: Paths) -> Float[Tensor, " feature"]:
    """In the order of `Paths.features`."""
    values, choices = paths.segments.values, 2 * (paths.eta.shape[2] - paths.causes)
    others = 2 * values + TIMES + paths.context.shape[1] + len(paths.state)
    penalties = (
        [INTERCEPT] + [RISK] * len(PACES) * paths.causes + [CHOICE] * choices + [VALUE * values] * values
    )
    return paths.eta.new_tensor(penalties + [OTHER] * others).double()
