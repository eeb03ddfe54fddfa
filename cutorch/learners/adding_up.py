"""Effects that add up.

True effects obey linear identities (survival and the incidences sum to zero; direct plus indirect is
total) and lie within a range. That set is convex and holds the truth, so projecting a row's
predictions onto it cannot raise their summed squared error.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from cutorch.core.estimands import Target

Values = Float[Tensor, "row target"]
PASSES = 200  # Of Dykstra's method.


def add_up(effects: Values, targets: Sequence[Target], causes: int) -> Values:
    """The nearest effects that obey the identities and the range."""
    families = defaultdict(list)
    for column, target in enumerate(targets):
        families[target.horizon, target.estimand.in_time, target.estimand.recurrent, target.arm].append(
            column
        )
    parts = []
    for columns in families.values():
        family = [targets[column] for column in columns]
        if family[0].estimand.recurrent:  # A count has no identity, and no bound.
            parts.append(effects[:, columns])
            continue
        bound, projector = family[0].bound, torch.from_numpy(_identities(family, causes)).to(effects)
        parts.append(bound * _project(effects[:, columns] / bound, projector))
    return torch.cat(parts, 1)[:, np.argsort(np.concatenate([*families.values()])).tolist()]


def _identities(family: Sequence[Target], causes: int) -> Float[np.ndarray, "target target"]:
    """The projector onto the effects that some values of each cause in each world would give."""
    contrast = np.zeros((len(family), causes, 2, 2))
    for row, target in zip(contrast, family, strict=True):
        cause, worlds = target.estimand.cause, target.estimand.worlds
        for sign, world in zip((-1, 1), worlds, strict=True):
            row[(slice(None) if cause is None else cause, *world)] += -sign if cause is None else sign
    flat = contrast.reshape(len(family), -1)
    return flat @ np.linalg.pinv(flat, 1e-10)


def _project(effects: Values, projector: Tensor) -> Values:
    """Onto the subspace and the box [−1, 1] at once, by Dykstra's method where the box matters."""
    result = effects @ projector
    outside = result.abs().amax(1) > 1
    if not torch.compiler.is_exporting() and not outside.any():
        return result
    point, excess = result, result.new_zeros(())
    for _ in range(PASSES):
        boxed = (point + excess).clamp(-1, 1)
        point, excess = boxed @ projector, point + excess - boxed
    return torch.where(outside[:, None], point / point.abs().amax(1, True).clamp(min=1), result)
