"""Projection pursuit: directions along which an outcome may curve, so that terms need not follow the axes.

Proposals are the directions of the slopes, and the principal Hessian directions of the residuals (Li, 1992).
The latter were chosen for their curvature, so a term on one must make up for that, by Occam's factor. A
chosen direction is refined by Gauss-Newton steps.
"""

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import normalize, pad

from cutorch.networks.terms.shapes import EDGE
from cutorch.networks.terms.working import TINY, Columns, Searched, Working

LEAST_VARIANCE = 0.02  # A combination of the columns with less holds little but their noise.
SLOPE = 3.0  # In standard errors: a weaker slope gives no direction.

Weights = Float[Tensor, "direction axis+1"]
"""On the whitened columns and, last, on a constant."""


class Basis:
    """Columns that have a line in the working model, whitened. So a direction has one too."""

    def __init__(self, rows: Searched, columns: Int[Tensor, " column"]) -> None:
        x, share = rows.x[:, columns], (rows.weight / rows.weight.sum().clamp(min=TINY))[:, None]
        mean = (x * share).sum((0, 2))
        x = x - mean[:, None]
        variance, axes = torch.linalg.eigh(((x * share) @ x.mT).sum(0).double())
        whiten = (axes * variance.clamp(min=TINY).rsqrt())[:, variance > LEAST_VARIANCE].T.float()
        self.columns, self.size = columns, len(whiten)
        self.z = pad(whiten @ x, (0, 0, 0, 1), value=1)
        self.to_columns = torch.cat([whiten, -whiten @ mean[:, None]], 1)

    def along(self, weights: Weights) -> Columns:
        return weights @ self.z

    def on_columns(self, weights: Weights, columns: int) -> Float[Tensor, "direction column+1"]:
        """The same directions, as combinations of all the columns and a constant."""
        own = weights[:, :-1] @ self.to_columns
        whole = own.new_zeros(len(own), columns).index_copy(1, self.columns, own[:, :-1])
        return torch.cat([whole, own[:, -1:] + weights[:, -1:]], 1)

    def occam(self, log_bayes_factor: Tensor) -> Tensor:
        """In nats: the log of the prior's volume over the posterior's, which the evidence shrinks."""
        size = max(self.size, 1)
        return (size - 1) / 2 * (1 + torch.log1p(4 * log_bayes_factor.clamp(min=0) / size))

    def proposals(self, model: Working, known: Weights) -> tuple[Weights, Weights]:
        """Those of the slopes, apart from the `known` directions; and those of the Hessian."""
        z = self.z[:, :-1].clamp(-2 * EDGE, 2 * EDGE)
        slopes = model.marginal_slopes(z)
        if len(known):
            spanned = torch.linalg.qr(known[:, :-1].T).Q
            slopes = slopes - slopes @ spanned @ spanned.T
        slopes = slopes[slopes.square().sum(1) > self.size + SLOPE**2]
        size, axes = torch.linalg.eigh(model.ways((z * model.residual[:, :, None]) @ z.mT))
        # Noise gives eigenvalues up to the edge of Wigner's semicircle.
        falls, rises = (size[:, [0, -1]].square() > 4 * self.size).T
        low, high, either = axes[..., 0], axes[..., -1], falls | rises
        # A product of two directions bends one way along their sum, and the other along their difference.
        bends = torch.cat([low[falls], high[rises], (high + low)[either], (high - low)[either]])
        return pad(normalize(slopes, dim=1), (0, 1)), pad(normalize(bends, dim=1), (0, 1))

    def step(self, model: Working, gradient: Float[Tensor, "period group direction row"]) -> Weights:
        """Gauss and Newton's, from the gradient of η along each direction."""
        by_weight = (gradient[:, :, :, None] * self.z[:, None]).flatten(2, 3)
        return model.joint_step(by_weight, self.size).view(gradient.shape[2], -1)
