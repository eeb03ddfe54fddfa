"""Example regions: the kinds of patch whose presence, anywhere in a picture, goes with what an encoder adds.

Patches are clustered into visual words, which are then chosen as a note's words are.
"""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate, unfold

from cutorch.encoders.fitted import AT_ONCE
from cutorch.encoders.image import ImageReader
from cutorch.fitting.first_stage import Nuisances
from cutorch.inference.diagnostics.encoders import LEAST_PATIENTS, forwards
from cutorch.stats.arrays import sample_of

SIDE, CELLS = 64, 8  # Pictures are read at so many pixels a side, and a patch is compared in so many cells.
SCALES = {4: 1, 2: 1, 1: 2}  # A cell's pixels, and the cells from one patch to the next.
ROWS, WORDS, PATCHES = 1000, 32, 10_000  # At each scale, so many words are learnt from so many patches.
SHOWN_SHARE, MOST_REGIONS = 0.02, 4


class Region(NamedTuple):
    """The mean of several `patients`' closest patches, from 0 to 1. `width` is a share of the picture's."""

    pixels: Float[np.ndarray, "y x channel"]
    patients: int
    width: float
    correlation: float


@dataclass(frozen=True)
class VisualWords:
    """How close each picture's closest patch is to each word, and that patch's top, left and size."""

    rows: Int[np.ndarray, " row"]
    pictures: Float[Tensor, "row channel y x"]
    closeness: Float[np.ndarray, "row word"]
    boxes: Int[np.ndarray, "row word 3"]

    @classmethod
    def of(cls, nuisances: Nuisances, name: str) -> "VisualWords | None":
        """None unless the encoder reads pictures, and enough of them differ for a mean to hide each."""
        encoder = next(each for each in nuisances.representation.encoders if each.name == name)
        if not isinstance(encoder.reader, ImageReader):
            return None
        rows = nuisances.inputs.present(name)
        rows = rows[sample_of(len(rows), ROWS)]
        cells = encoder.reader.read(nuisances.inputs.raw[encoder.columns].iloc[rows])
        batches = (cells.batch(each.numpy())[0] for each in torch.arange(len(rows)).split(AT_ONCE))
        pictures = torch.cat([interpolate(each, SIDE, mode="bilinear", antialias=True) for each in batches])
        distinct = list({each.numpy().tobytes(): at for at, each in enumerate(pictures)}.values())
        if len(distinct) < 2 * LEAST_PATIENTS:
            return None
        pictures = pictures[distinct]
        closeness, boxes = zip(*(_matched(pictures, *each) for each in SCALES.items()), strict=True)
        return cls(rows[distinct], pictures, np.hstack(closeness), np.hstack(boxes))

    def leading(self, change: np.ndarray) -> tuple[list[Region], float]:
        """The few regions that best reproduce `change`, and their R²."""
        chosen, explained = forwards(self.closeness, change[self.rows], MOST_REGIONS)
        return [self._region(*each) for each in chosen.items()], explained

    def _region(self, word: int, correlation: float) -> Region:
        closest = np.argsort(-self.closeness[:, word])[
            : max(LEAST_PATIENTS, int(SHOWN_SHARE * len(self.rows)))
        ]
        patches = [
            self.pictures[row, :, top : top + size, left : left + size]
            for row, (top, left, size) in zip(closest, self.boxes[closest, word], strict=True)
        ]
        mean = torch.stack(patches).mean(0).clamp(0, 1).permute(1, 2, 0).numpy()
        return Region(mean, len(patches), len(mean) / SIDE, correlation)


def _matched(
    pictures: Float[Tensor, "row channel y x"], cell: int, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    def patches(some: Tensor) -> Float[Tensor, "row place value"]:
        return unfold(avg_pool2d(some, cell), CELLS, stride=stride).mT

    batches, random = pictures.split(AT_ONCE), torch.Generator().manual_seed(0)

    def drawn(own: Tensor) -> Tensor:
        """By their contrast, or most words would be of the background."""
        return own[torch.multinomial(own.var(1) + 1e-12, PATCHES // len(batches), True, generator=random)]

    sample = torch.cat([drawn(patches(each).flatten(0, 1)) for each in batches])
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # Fewer kinds than words.
        words = torch.from_numpy(
            KMeans(WORDS, max_iter=20, random_state=0).fit(sample.numpy()).cluster_centers_
        )
    distance, place = (
        torch.cat(each).numpy()
        for each in zip(*(torch.cdist(patches(each), words).min(1) for each in batches), strict=True)
    )
    top, left = np.multiply(np.divmod(place, (SIDE // cell - CELLS) // stride + 1), cell * stride)
    return -distance, np.stack([top, left, np.full_like(top, cell * CELLS)], 2)
