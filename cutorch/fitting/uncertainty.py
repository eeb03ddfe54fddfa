"""How far a patient's prediction f may be from the truth ψ, by draws from the hazards' posterior.

    error² = E (f − ψ)² = κ · Var ψ + (f − E ψ)²

So whatever a head moves counts in full as error. A head that moves much has also shown the posterior to be
too sure of itself, and raises κ for every patient.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from scipy.stats import norm
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target
from cutorch.heads.regression import Features
from cutorch.networks.layers import FoldLinear, Perceptron
from cutorch.nuisance.hazards.protocol import FittedHazards

# On the posterior's standard deviation, in every interval and band. A curve in the effect that is too faint
# to be found is shrunk away, and the posterior alone then covers too seldom.
CALIBRATION = 1.15
HEAD_ERROR = 0.5  # A head's own error, as a share of its typical move.
MARGIN = 1e-4  # Keeps the log odds of 0 and 1 finite.
UNITS, RIDGE = 64, 1e-3  # Of the draws' regression on chosen modifiers.
TINY = 1e-30

NO_POSTERIOR = (
    "This model's hazards have no posterior, from which individual intervals and bands would come: they are "
    "pycox's, your own, a backbone's, or from an earlier release. Fit the model with intervals=True."
)

Curves = Float[Tensor, "row world time"]


class NoPosteriorError(InputError):
    """Intervals were asked of hazards that have no posterior."""


class Spread(NamedTuple):
    """The mean products of the errors of each column: with themselves, and with those of the next column."""

    square: Tensor
    with_next: Tensor


class Posterior(nn.Module):
    """What a predictor keeps for its intervals, besides its hazards.

    Attributes:
        inflation: κ, before `CALIBRATION`.
        hazards: The default network, if the predictor's own hazards give no draws.
        over_modifiers: With chosen modifiers, the draws of the effects as a function of those.
    """

    def __init__(
        self,
        inflation: float = 1.0,
        hazards: FittedHazards | None = None,
        over_modifiers: Perceptron | None = None,
    ) -> None:
        super().__init__()
        self.inflation, self.hazards, self.over_modifiers = inflation, hazards, over_modifiers

    def spread(self, predicted: Tensor, draws: Iterable[Tensor]) -> Spread:
        count, shift = 0, torch.zeros_like(predicted)
        square, with_next = shift, shift[..., 1:]
        for draw in draws:
            error = draw - predicted
            count, shift, square = count + 1, shift + error, square + error.square()
            with_next = with_next + error[..., 1:] * error[..., :-1]
        if not count:
            raise NoPosteriorError(NO_POSTERIOR)
        shift, factor = shift / count, CALIBRATION**2 * self.inflation
        return Spread(
            torch.lerp(shift.square(), square / count, factor).clamp(min=0),
            torch.lerp(shift[..., 1:] * shift[..., :-1], with_next / count, factor),
        )

    def bands(
        self, curves: Curves, draws: Iterable[Curves], curve: Sequence[Target], level: float
    ) -> Float[Tensor, "row world+contrast 2 time"]:
        """A world's band is symmetric in log odds, or a count's in logs; and a difference's as it is."""
        size, worlds = curves.new_tensor([time.size for time in curve]), curves.shape[1]
        most = np.inf if curve[0].estimand.recurrent else 1.0

        def scaled(values: Curves) -> Tensor:
            share = (values / size.clamp(min=TINY)).clamp(0, most)
            odds = (share + MARGIN) / (1 - share / most + MARGIN)
            return torch.cat([odds.log(), share[:, 1:] - share[:, :1]], 1)

        spread = self.spread(centre := scaled(curves), map(scaled, draws))
        half = critical_value(path_length(spread), level)[..., None] * spread.square.sqrt()
        ends = torch.stack([centre - half, centre + half], 2)
        odds = ends[:, :worlds].exp()
        own = size * ((odds * (1 + MARGIN) - MARGIN) / (1 + odds / most)).clamp(0, most)
        falls = curve[0].estimand.cause is None and not curve[0].estimand.in_time
        own = _rising(own.flip(-1)).flip(-1) if falls else _rising(own)
        return torch.cat([own, size * ends[:, worlds:].clamp(-most, most)], 1)


def _rising(band: Float[Tensor, "*curve 2 time"]) -> Tensor:
    """The least band that holds the same rising curves."""
    lower, upper = band.unbind(-2)
    return torch.stack([lower.cummax(-1).values, upper.flip(-1).cummin(-1).values.flip(-1)], -2)


def path_length(spread: Spread) -> Tensor:
    """The sum of the angles between the errors at successive times, where there are errors."""
    scale = (spread.square[..., 1:] * spread.square[..., :-1]).sqrt()
    return ((spread.with_next / (scale + TINY)).clamp(-1, 1).arccos() * (scale > 1e-12)).sum(-1)


def critical_value(length: Tensor, level: float) -> Tensor:
    """The c at which the bound P(max |Z| > c) ≤ 2 Φ(−c) + length · e^{−c²/2} / π is 1 − level."""
    values = norm.isf((1 - level) / 2) + np.linspace(0, 5, 5001)
    lengths = length.new_tensor(np.pi * (1 - level - 2 * norm.sf(values)) * np.exp(values**2 / 2))
    above = torch.searchsorted(lengths, length).clamp(1, len(values) - 1)
    weight = (length - lengths[above - 1]) / (lengths[above] - lengths[above - 1])
    return torch.lerp(length.new_tensor(values)[above - 1], length.new_tensor(values)[above], weight)


def inflation_by(
    moves: Float[np.ndarray, "row target"], draws: Float[np.ndarray, "row draw target"], size: np.ndarray
) -> float:
    """The κ that adds a head's own error to the posterior's variance, on average."""
    moved, variance = (each.mean(0) @ size**-2.0 for each in (np.square(moves), draws.var(1)))
    return float(1 + HEAD_ERROR**2 * moved / max(variance, 1e-12))


def over_modifiers(
    x: Features,
    draws: Float[np.ndarray, "row draw target"],
    weights: np.ndarray,
    cluster: np.ndarray,
    seed: int,
) -> Perceptron:
    """Each draw's mean given the modifiers `x`, by a ridge regression on random hidden units.

    Each has weights from the Bayesian bootstrap, as the other covariates' distribution is estimated too.
    """
    random, columns = np.random.default_rng(seed), x.shape[1]
    hidden = random.normal(0, 2 / max(columns, 1) ** 0.5, (UNITS, columns))
    weight, bias = np.vstack([hidden, np.eye(columns), -np.eye(columns)]), np.zeros(UNITS + 2 * columns)
    bias[:UNITS] = random.normal(0, 2, UNITS)
    first = FoldLinear(torch.from_numpy(weight)[None, None], torch.from_numpy(bias)[None, None, :, None])
    units = pad(silu(torch.from_numpy(x @ weight.T + bias)), (0, 1), value=1).numpy()
    cluster = np.unique(cluster, return_inverse=True)[1]
    penalty, slopes = np.diag(np.r_[np.full(len(bias), RIDGE), 0]), []
    for draw in draws.swapaxes(0, 1):
        share = weights * random.exponential(size=cluster.max() + 1)[cluster]
        weighted = units.T * share / share.sum()
        slopes.append(np.linalg.solve(weighted @ units + penalty, weighted @ draw).T)
    last = torch.from_numpy(np.stack(slopes))[None]
    return Perceptron([first, FoldLinear(last[..., :-1], last[..., -1:])])
