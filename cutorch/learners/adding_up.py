"""Effects that add up.

True effects obey linear identities (survival and the incidences sum to zero; direct plus indirect is
total) and lie within a range. That set is convex and holds the truth, so projecting a row's
predictions onto it cannot raise their summed squared error.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from cutorch.core.estimands import Target

Values = Float[np.ndarray, "row target"]


def add_up(effects: Values, targets: Sequence[Target], causes: int) -> Values:
    families = defaultdict(list)
    for column, target in enumerate(targets):
        families[target.horizon, target.estimand.in_time, target.arm].append(column)
    result = np.empty(effects.shape)
    for columns in families.values():
        family = [targets[column] for column in columns]
        bound = family[0].bound
        result[:, columns] = bound * _project(
            effects[:, columns].astype(float) / bound, _identities(family, causes)
        )
    return result


def _identities(family: Sequence[Target], causes: int) -> Float[np.ndarray, "target target"]:
    """The projector onto the effects that some values of each cause in each world would give."""
    contrast = np.zeros((len(family), causes, 2, 2))
    for row, target in zip(contrast, family, strict=True):
        cause, worlds = target.estimand.cause, target.estimand.worlds
        for sign, world in zip((-1, 1), worlds, strict=True):
            row[(slice(None) if cause is None else cause, *world)] += -sign if cause is None else sign
    flat = contrast.reshape(len(family), -1)
    return flat @ np.linalg.pinv(flat, 1e-10)


def _project(effects: Values, projector: np.ndarray) -> Values:
    """Onto the subspace and the box [−1, 1] at once, by Dykstra's method where the box matters."""
    result = np.einsum("rt,tu->ru", effects, projector)
    outside = np.abs(result).max(1) > 1
    if outside.any():
        point, excess = result[outside], 0.0
        for _ in range(200):
            boxed = (point + excess).clip(-1, 1)
            point, excess = np.einsum("rt,tu->ru", boxed, projector), point + excess - boxed
        result[outside] = point / np.abs(point).max(1, keepdims=True).clip(min=1)
    return result
