"""The directions of an embedding that the treatment and the hazards point to together, learnt within a fold.

A trait is spread thinly over hundreds of columns, so no sparse model finds it. But a confounder moves the
arm, the hazards and often the effect at once, and a reduced-rank ridge regression of their residuals pools
that evidence. The marginal likelihood chooses each direction's mix of residuals and its shrinkage.

A training row's score comes from a regression that left it out, which is called pre-validation.
So it looks no better than a new row's, and every model may read it as it does a covariate.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Bool, Float
from scipy.linalg import solve

from cutorch.encoders.protocol import Block
from cutorch.networks.objective import Training
from cutorch.nuisance.hazards.protocol import HazardData
from cutorch.nuisance.supervision import observed
from cutorch.stats.arrays import sample_of
from cutorch.stats.regression import least_squares

DIRECTIONS, PARTS = 3, 10  # The most of a fold; the parts of its training rows, each left out in turn.
AXES, ROWS = 512, 5000  # Principal axes, and the rows that they are learnt from.
POWERS = (1.0, 1.5, 2.0)  # Ridge's prior is the first. The others favour the leading axes, as a topic does.
STRENGTHS = np.geomspace(1e-3, 1e3, 49)
LEAST_GAIN = 1.0  # In nats of marginal likelihood.

Columns = Float[np.ndarray, "row column"]


@dataclass(frozen=True)
class Embedding:
    """An embedding, centred and on its leading principal axes, which see no treatment and no outcome."""

    present: Bool[np.ndarray, " row"]
    centre: Float[np.ndarray, " column"]
    axes: Float[np.ndarray, "column axis"]
    x: Float[np.ndarray, "row axis"]

    @classmethod
    def of(cls, block: Block, present: np.ndarray) -> "Embedding":
        from sklearn.utils.extmath import randomized_svd

        sample = block[np.flatnonzero(present)[sample_of(present.sum(), ROWS)]]
        centre = sample.mean(0)
        axes = randomized_svd(sample - centre, min(AXES, *sample.shape), n_iter=2, random_state=0)[2].T
        return cls(present, centre, axes, block @ axes - centre @ axes)

    def directions(self, data: HazardData, training: Training) -> tuple[Block, Block]:
        """One fold's weights on the columns and, last, on a constant; and every row's scores."""
        seen = np.flatnonzero(training[0].numpy() & self.present & (data.weight > 0).numpy())
        root = data.weight[seen, None].double().sqrt().numpy()
        x, y = root * self.x[seen], _whitened(root * _residuals(self.present, data, training, seen))
        unit = np.arange(len(seen)) if data.cluster is None else data.cluster[seen].numpy()
        part = np.unique(unit, return_inverse=True)[1] % PARTS
        variance, turn = np.linalg.eigh(x.T @ x)
        real = variance > 1e-6 * variance.max() + 1e-9
        variance, turn = variance[real], turn[:, real]
        x, slopes, left_out = x @ turn, np.zeros((len(turn), DIRECTIONS)), np.zeros((len(x), DIRECTIONS))
        for at, (mix, ridge) in enumerate(_priors(variance, x.T @ y / np.sqrt(variance)[:, None])):
            target = y @ mix
            moment = x.T @ target
            slopes[:, at] = turn @ (moment / (variance + ridge))
            for out in (part == each for each in np.unique(part)):
                gram = np.diag(variance + ridge) - x[out].T @ x[out]
                left_out[out, at] = x[out] @ solve(gram, moment - x[out].T @ target[out], assume_a="pos")
        scores, weights = self.x @ slopes, self.axes @ slopes
        scores[seen] = left_out / root
        return np.vstack([weights, -self.centre @ weights]).astype(np.float32), scores.astype(np.float32)


def _residuals(present: np.ndarray, data: HazardData, training: Training, seen: np.ndarray) -> Columns:
    """The scores for the arm, for each process and for each cause's contrasts, given the plain covariates."""
    rows = observed(present, data, training)
    martingale = rows.fired - rows.expected
    effects = (martingale[:, :-1, None] * rows.code[:, None]).flatten(1)
    y, x, weight = (
        each[seen].double().numpy()
        for each in (torch.cat([rows.code, martingale, effects], 1), rows.x, rows.weight)
    )
    return y - x @ least_squares(x, y, weight, x.shape[1])


def _whitened(y: Columns) -> Columns:
    left, size, _ = np.linalg.svd(y, full_matrices=False)
    return left[:, size > 1e-6] * len(y) ** 0.5


def _priors(
    variance: Float[np.ndarray, " axis"], z: Float[np.ndarray, "axis residual"]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each direction's mix of the residuals, and its ridge on each axis. For noise, `z` is standard normal.

    Given the ratios of signal to noise along the axes, the likeliest mix is an eigenvector.
    """
    if not z.size:
        return
    ratios = np.vstack([np.outer(STRENGTHS, variance**each / np.mean(variance**each)) for each in POWERS])
    for _ in range(min(DIRECTIONS, z.shape[1])):
        size, mixes = np.linalg.eigh((z.T * (ratios / (1 + ratios))[:, None]) @ z)
        gain = (size[:, -1] - np.log1p(ratios).sum(1)) / 2
        if not gain[best := gain.argmax()] > LEAST_GAIN:
            return
        mix = mixes[best, :, -1]
        yield mix, variance / ratios[best]
        z = z - np.outer(z @ mix, mix)
