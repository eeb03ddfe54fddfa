"""One answer for each patient: curves whose gaps are the learner's effects, as far as the risk can hold them.

In each world a patient has a distribution over (cause, step) and "no event", and every effect is linear in
those masses. They are cut into a few overlapping pieces for each cause, between one horizon and the next.
Each piece is multiplied by a factor from 0 to `MOST`, as near to 1 in χ² distance as gives the effects. The
masses stay a distribution, so whatever is read off them is monotone, within bounds and adds up.
Counts of recurrent events are moved alike, but keep no total.
"""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float
from scipy.linalg import block_diag, orth
from torch import Tensor, nn
from torch.nn.functional import pad

from cutorch.core.estimands import Target, World
from cutorch.core.grid import Grid
from cutorch.core.settings import Numerics
from cutorch.transforms.process import Arms, lag, masses
from cutorch.transforms.readout import Readout, Worlds
from cutorch.transforms.separable import world_masses

MOST = 3.0  # An effect that needs a chance to be more than tripled is more than the risk can hold.
PIECES = 3  # Early, middle and late: a mean time and a risk can then move apart.
ROUNDS = 4
STRIDE = 0.9  # The share of its way to a limit that a factor may go in one round.
DAMPING = 0.1
TINY = 1e-12  # A floor, and never added: ONNX's optimiser would take it for 0.

Effects = Float[Tensor, "row target"]
Masses = Float[Tensor, "row world cause step"]
Pieces = Float[Tensor, "row world piece"]


class Coherence(nn.Module):
    """Moves hazards to effects. Its worlds are the arms, then those that separable targets mix from them.

    If a target is a count, each arm has a further world that holds its recurrent events alone.

    Attributes:
        shares: Each piece's share of each step.
        kernel: What a unit of mass in a step adds to the effects through each piece.
        encode, decode: From the targets to orthonormal coordinates without their identities, and back.
    """

    shares: Float[Tensor, "step piece"]
    kernel: Float[Tensor, "world cause step piece free"]
    encode: Float[Tensor, "target free"]
    decode: Float[Tensor, "free target"]

    def __init__(self, targets: Sequence[Target], grid: Grid, causes: int, arms: int) -> None:
        super().__init__()
        pairs = [_worlds_of(target) for target in targets]
        self.mixed = sorted({world for pair in pairs for world in pair if isinstance(world, tuple)})
        self.causes, self.counts = causes, arms * any(target.estimand.recurrent for target in targets)
        worlds = [*range(arms), *self.mixed, *range(self.counts)]
        sign = np.array(
            [[(world == second) - (world == first) for first, second in pairs] for world in worlds]
        )
        size = np.array([target.size for target in targets])
        maps = sign[:, None, None] * Readout(targets, grid, causes, Numerics()).maps.numpy() / size
        basis, shares = orth(maps.reshape(-1, len(targets)).T, 1e-10), _shares(grid, targets)
        kernel = (maps @ basis)[..., None, :] * shares[..., None]
        arrays = {
            "shares": shares,
            "kernel": kernel,
            "encode": basis / size[:, None],
            "decode": basis.T * size,
        }
        for name, array in arrays.items():
            self.register_buffer(name, torch.from_numpy(array), persistent=False)

    def forward(self, hazard: Arms, wanted: Effects) -> Effects:
        """The effects that these patients can hold."""
        factor, value = self._moved(self._masses(hazard), wanted)
        return _total(factor, value) @ self.decode.to(value)

    def means(self, hazard: Arms, wanted: Effects, readout: Readout) -> Worlds:
        """Any outcomes, in the worlds that have the effects of `forward`."""
        mass, arms = self._masses(hazard), hazard.shape[1]
        factor = self._moved(mass, wanted)[0][..., :-1].unflatten(2, (mass.shape[2], -1))
        mass = mass * (factor @ self.shares.to(mass).T)

        def mixed(cause: int, world: World) -> Tensor:
            if (cause, world) in self.mixed:
                return mass[:, arms + self.mixed.index((cause, world)), cause]
            ending = mass[:, :arms].sum(2, keepdim=True)
            reaching = torch.maximum(lag(1 - ending.cumsum(-1), 1), ending).clamp(min=TINY)
            return world_masses(mass[:, :arms] / reaching, cause, world)

        moved = mass[:, :arms] + mass[:, -arms:] * bool(self.counts)
        unmoved = masses(hazard)[:, :, moved.shape[2] :]
        return readout.place(readout.values(torch.cat([moved, unmoved], 2)), mixed)

    def _masses(self, hazard: Arms) -> Masses:
        """A mixed world has its own cause alone."""
        causes, mass = self.causes, masses(hazard)
        if self.counts:
            ending, counts = mass[:, :, :causes], mass[:, :, causes, None]
            return torch.cat([pad(ending, (0, 0, 0, 1)), pad(counts, (0, 0, causes, 0))], 1)
        worlds = [mass[:, :, :causes]]
        for cause, world in self.mixed:
            worlds.append(
                pad(world_masses(hazard, cause, world)[:, None, None], (0, 0, cause, causes - cause - 1))
            )
        return torch.cat(worlds, 1)

    def _moved(self, mass: Masses, wanted: Effects) -> tuple[Pieces, Tensor]:
        """Each piece's factor, and what it adds to the effects at a factor of 1. "No event" is the last."""
        pieces = (mass @ self.shares.to(mass)).flatten(2)
        chances, counts = pieces.sum(2, keepdim=True).split([mass.shape[1] - self.counts, self.counts], 1)
        pieces = torch.cat([pieces, torch.cat([(1 - chances).clamp(min=0), (MOST - 1) * counts], 1)], 2)
        value = pad(torch.einsum("rwck,wckpf->rwcpf", mass, self.kernel.to(mass)).flatten(2, 3), (0, 0, 0, 1))
        return factors(pieces, value, wanted @ self.encode.to(mass)), value


def factors(mass: Pieces, value: Float[Tensor, "row world piece free"], wanted: Tensor) -> Pieces:
    """Factors with Σ factor · mass = 1 in each world, and Σ factor · value near `wanted`.

    Each round is a step of Levenberg and Marquardt, in a metric that stiffens towards the factors' limits.
    It is cut at those, and shortened so that it never leaves the effects further off.
    """
    factor, unit = torch.ones_like(mass), value / mass[..., None].clamp(min=TINY)
    identity = torch.eye(wanted.shape[1], dtype=mass.dtype, device=mass.device)
    for _ in range(ROUNDS):
        short, room = wanted - _total(factor, value), factor * (MOST - factor)
        weight = (room * mass).clamp(min=TINY)
        centred = (unit - (weight / weight.sum(2, keepdim=True))[:, :, None] @ unit).flatten(1, 2)
        covariance = centred.mT @ (weight.flatten(1)[..., None] * centred)
        ridge = DAMPING * short.square().sum(1).clamp(min=TINY).sqrt()
        pull = centred @ _solve(covariance + ridge[:, None, None] * identity, short[..., None])
        step = (room * pull.view_as(room)).clamp(-STRIDE * factor, STRIDE * (MOST - factor))
        step = _balanced(step, mass)
        gain = _total(step, value)
        length = (gain * short).sum(1).clamp(min=TINY) / gain.square().sum(1).clamp(min=TINY)
        factor = factor + length.clamp(max=1)[:, None, None] * step
    return factor


def _balanced(step: Pieces, mass: Pieces) -> Pieces:
    """The step with its rises or its falls scaled down, so that it leaves each world's total mass alone."""
    rises, falls = step.clamp(min=0), (-step).clamp(min=0)
    gained, lost = ((side * mass).sum(2, keepdim=True).clamp(min=TINY) for side in (rises, falls))
    return torch.minimum(gained, lost) * (rises / gained - falls / lost)


def _total(factor: Pieces, value: Tensor) -> Float[Tensor, "row free"]:
    return (factor.flatten(1)[:, None] @ value.flatten(1, 2))[:, 0]


def _solve(matrix: Tensor, right: Tensor) -> Tensor:
    """For positive definite matrices, by Schur complements: ONNX has no `linalg.solve`."""
    size = matrix.shape[1]
    if size == 1:
        return right / matrix
    half, both = size // 2, torch.cat([matrix, right], 2)
    upper = _solve(both[:, :half, :half], both[:, :half, half:])
    rest = both[:, half:, half:] - both[:, half:, :half] @ upper
    lower = _solve(rest[..., : size - half], rest[..., size - half :])
    return torch.cat([upper[..., size - half :] - upper[..., : size - half] @ lower, lower], 1)


def _worlds_of(target: Target) -> list[int | tuple[int, World]]:
    """The two worlds of a target: each an arm, or a cause with the arms that it is mixed from."""
    cause = target.estimand.cause
    if cause is None or not target.estimand.separable:
        return [0, target.arm]
    return [world[0] if world[0] == world[1] else (cause, world) for world in target.estimand.worlds]


def _shares(grid: Grid, targets: Sequence[Target]) -> Float[np.ndarray, "step piece"]:
    """Hat functions over the steps between one horizon and the next. They sum to 1 in every step."""
    ends = sorted({grid.step_of(target.horizon) + 1 for target in targets} | {len(grid)})
    hats = []
    for steps in np.split(np.arange(len(grid)), ends[:-1]):
        place = np.linspace(0, PIECES - 1, len(steps))
        hats.append((1 - np.abs(place[:, None] - np.arange(PIECES))).clip(min=0))
    return block_diag(*hats)
