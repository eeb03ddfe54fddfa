"""Pictures: a bank of fixed filters, a small convolutional network, and perhaps a pretrained model."""

import os
import warnings
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, interpolate, pad

from cutorch.core.errors import require
from cutorch.encoders.arrays import MOST_VALUES, OnDisk, UnusableError, array_of, sampled
from cutorch.encoders.pretrained import PooledImage, Pretrained, WithModel
from cutorch.encoders.protocol import Block, Cells, Rows

LEAST_SIDE, SIDE, PRETRAINED_SIDE = 16, 64, 224  # Pictures are resized to a square of at most so many pixels.
FAR = (-2, 3)  # On the scale on which most pictures' intensities run from 0 to 1.
CHANNELS = (12, 24, 48)
SCALES = (1, 2, 4, 8)  # Of the filters, in pixels.
FILTERS = ("brightness", "edges", "bright spots", "dark spots")
POOLS = ("on average", "at most", "in contrast")

Pictures = Float[Tensor, "row channel y x"]


@dataclass(frozen=True)
class Image(WithModel):
    """Cells are arrays, or paths of picture or `.npy` files: grey or colour, of up to 50 million pixels.

    Attributes:
        model: A Hugging Face name or a folder, whose embedding is one more view.
        finetune: Whether each fold tunes that model's last layers, in place of the small network.
    """

    def learn(self, table: pd.DataFrame) -> "ImageReader":
        def summary(cell: Any) -> np.ndarray:
            pixels = picture_of(cell)
            return np.array(
                [max(pixels.shape[1:]), np.ptp(pixels, 0).any(), *np.quantile(pixels, (0.001, 0.999))]
            )

        sides, coloured, lows, highs = np.transpose(sampled(table.iloc[:, 0], summary, 200))
        side = int(np.clip(np.median(sides), LEAST_SIDE, SIDE if self.model is None else PRETRAINED_SIDE))
        low, high = float(np.quantile(lows, 0.05)), float(np.quantile(highs, 0.95))
        return ImageReader(
            side, 3 if coloured.any() else 1, low, high - low or 1.0, self._pretrained(), self.finetune
        )


@dataclass(frozen=True)
class ImageReader:
    """One window of intensities serves all the pictures, so that a brighter one stays brighter."""

    trains: ClassVar[bool] = True
    side: int
    channels: int
    low: float
    span: float
    pretrained: Pretrained | None
    finetune: bool

    @property
    def embeds(self) -> bool:
        return self.pretrained is not None

    def read(self, table: pd.DataFrame) -> Cells:
        stored = OnDisk(table.iloc[:, 0], self._resized, (self.channels, self.side, self.side), "float16")

        def batch(rows: Rows) -> tuple[Tensor, ...]:
            return (stored.take(rows).float(),)

        def views(rows: Rows, device: torch.device) -> list[Block]:
            (pictures,) = batch(rows)
            blocks = [filter_bank(_small(pictures.to(device))).cpu().numpy()]
            if self.pretrained is not None:
                blocks.append(PooledImage(self.pretrained, False).frozen((pictures,), device))
            return blocks

        return Cells(stored.present, batch, views, stored.digest)

    def _resized(self, cell: Any) -> np.ndarray:
        pixels = torch.from_numpy((picture_of(cell) - self.low) / self.span)
        pixels = pixels.mean(0, keepdim=True) if self.channels == 1 else pixels.expand(3, -1, -1)
        if pixels.shape[1:] != (self.side, self.side):
            pixels = interpolate(pixels[None], (self.side, self.side), mode="bilinear", antialias=True)[0]
        if not FAR[0] <= pixels.mean() <= FAR[1]:
            raise UnusableError(
                f"its intensities lie far outside the fitted pictures' {self.low:.3g} to "
                f"{self.low + self.span:.3g}, where unsigned integers count as shares of their type's range"
            )
        return pixels.clamp(*FAR).numpy()

    def labels(self) -> list[list[str]]:
        colours = [""] if self.channels == 1 else ["red ", "green ", "blue "]
        return [
            [
                f"{colour}{kind} at {scale} px, {pool}"
                for scale in SCALES
                for pool in POOLS
                for kind in FILTERS
                for colour in colours
            ]
        ]

    def network(self) -> nn.Module:
        return (
            PooledImage(self.pretrained, True)
            if self.pretrained and self.finetune
            else Convolutions(self.channels)
        )


class Convolutions(nn.Module):
    """Pooled over the whole picture, so that a lesion counts wherever it is."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for inputs, outputs in pairwise((channels, *CHANNELS)):
            self.layers.extend([nn.Conv2d(inputs, outputs, 3, 2, 1), nn.BatchNorm2d(outputs), nn.ReLU()])

    def forward(self, pictures: Pictures) -> Float[Tensor, "row feature"]:
        maps = self.layers(_small(pictures) - 0.5)
        return torch.cat([maps.mean((2, 3)), maps.amax((2, 3)) / 4], 1)


def filter_bank(pictures: Pictures) -> Float[Tensor, "row feature"]:
    """Each of `FILTERS` at each of `SCALES`, pooled in ways that do not depend on where a thing is."""
    found = []
    for scale in SCALES:
        for _ in range(2):  # Two boxes are near enough to a Gaussian.
            pictures = (
                avg_pool2d(pad(pictures, [scale // 2] * 4, "replicate"), scale // 2 * 2 + 1, 1)
                if scale > 1
                else pictures
            )
        wide = pad(pictures, [scale] * 4, "replicate")
        inner, before, after = slice(scale, -scale), slice(-2 * scale), slice(2 * scale, None)
        up, down, left, right = (
            wide[..., y, x] for y, x in ((before, inner), (after, inner), (inner, before), (inner, after))
        )
        # A spot stands out from both its neighbours, in both directions.
        bright = pictures - torch.stack([up, down, left, right]).amax(0)
        dark = torch.stack([up, down, left, right]).amin(0) - pictures
        maps = torch.cat(
            [pictures, torch.hypot(down - up, right - left), bright.relu(), dark.relu()], 1
        ).flatten(2)
        found += [maps.mean(2), maps.amax(2), maps.std(2)]
    return torch.cat(found, 1)


def _small(pictures: Pictures) -> Pictures:
    return pictures if pictures.shape[-1] <= SIDE else interpolate(pictures, (SIDE, SIDE), mode="area")


def picture_of(cell: Any) -> Float[np.ndarray, "channel y x"]:
    """With one channel or three. Unsigned integers become shares of their type's range."""
    is_file = isinstance(cell, str | os.PathLike) and not os.fspath(cell).lower().endswith(".npy")
    array = _decoded(cell) if is_file or hasattr(cell, "getbands") else array_of(cell)
    if array.ndim == 3 and (array.shape[2] <= 4 or array.shape[0] <= 4):
        array = array.transpose(2, 0, 1) if array.shape[2] <= 4 else array
    elif array.ndim != 2:
        raise UnusableError(f"its shape is {array.shape}, which is not that of a grey or a colour picture")
    array = array[None] if array.ndim == 2 else array[: 3 if len(array) >= 3 else 1]
    return array.astype(np.float32) / (np.iinfo(array.dtype).max if array.dtype.kind == "u" else 1)


def _decoded(cell: Any) -> np.ndarray:
    pillow, turned = (
        require(f"PIL.{each}", "pretrained", "Reading picture files") for each in ("Image", "ImageOps")
    )

    def pixels(picture: Any) -> np.ndarray:
        if picture.width * picture.height > MOST_VALUES:
            raise UnusableError(f"it has over {MOST_VALUES:,} pixels")
        picture = turned.exif_transpose(picture)
        return np.asarray(
            picture if picture.mode[0] in "IF" or picture.mode == "L" else picture.convert("RGB")
        )

    try:
        with warnings.catch_warnings(action="ignore", category=pillow.DecompressionBombWarning):
            if hasattr(cell, "getbands"):
                return pixels(cell)
            with pillow.open(cell, formats=("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")) as picture:
                return pixels(picture)
    except FileNotFoundError:
        raise UnusableError(f"there is no file {cell}") from None
    except (OSError, ValueError, SyntaxError, pillow.DecompressionBombError) as error:
        raise UnusableError(f"{cell} is no readable picture: {error}") from None
