"""Pictures: a bank of fixed filters, a small convolutional network, and perhaps a pretrained model."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, interpolate, pad

from cutorch.core.errors import InputError
from cutorch.encoders.arrays import Gauged, OnDisk, UnusableError, sampled
from cutorch.encoders.pictures import Pixels, pixels_of, white_of, without_alpha
from cutorch.encoders.pretrained import ReaderWithModel, WithModel
from cutorch.encoders.protocol import Block, Cells, RowIndex

LEAST_SIDE, SIDE = 16, 64  # Of the square to which pictures are resized. A pretrained model has its own.
SAMPLE = 500  # Pictures from which the size, the channels and the window of intensities are learnt.
FAR = (-2, 3)  # On the scale on which most pictures' intensities run from 0 to 1.
TINT = 0.02  # On that scale, the mean difference between the channels of a picture that is still grey.
OTHER_SCALE = 50  # A gap of this ratio between dim and bright pictures is one of scale, such as 255 to 1.
NEAR = 4  # The ratio within which a picture's greatest intensity is near the training pictures'.
WIDTHS = (12, 24, 48)
SCALES = (1, 2, 4, 8)  # Of the filters, in pixels.
FILTERS = ("brightness", "edges", "bright spots", "dark spots")
POOLS = ("on average", "at most", "in contrast")

Pictures = Float[Tensor, "row channel y x"]


@dataclass(frozen=True)
class Image(WithModel):
    """An encoder of pictures: arrays of up to four channels, or paths of picture or `.npy` files.

    Attributes:
        model: A Hugging Face name or a folder, whose embedding is one more view.
        finetune: Whether each fold tunes that model's last layers, in place of the small network.
    """

    def learn(self, table: pd.DataFrame) -> "ImageReader":
        name, pretrained = table.columns[0], self.pretrained("vision")
        seen = pd.DataFrame(sampled(table.iloc[:, 0], _summary, SAMPLE))
        channels = int(seen["channels"].max())
        if pretrained and channels not in (1, 3):
            raise InputError(
                f"The pictures of {name!r} have {channels} channels, and a pretrained model reads grey or "
                "colour. Leave model out, or give a column for each channel."
            )
        side = int(np.clip(seen["side"].median(), LEAST_SIDE, pretrained.side if pretrained else SIDE))
        usual = seen[seen["white"] == (white := Counter(seen["white"]).most_common(1)[0][0])]
        _check_one_scale(name, usual[usual["median"] > 0].sort_values("high"))
        low, high = float(usual["low"].quantile(0.05)), float(usual["high"].quantile(0.95))
        return ImageReader(pretrained, self.finetune, side, channels, low, high - low or white, white)


def _summary(cell: Any) -> dict[str, float]:
    pixels = without_alpha(pixels_of(cell))
    is_grey = len(pixels) == 3 and (pixels == pixels[0]).all()
    levels = np.quantile(pixels.astype(np.float32), (0.001, 0.5, 0.999))
    shape = {"side": max(pixels.shape[1:]), "channels": 1 if is_grey else len(pixels)}
    return shape | {"white": white_of(pixels)} | dict(zip(("low", "median", "high"), levels, strict=True))


def _check_one_scale(name: str, by_brightness: pd.DataFrame) -> None:
    """Refuse pictures on two scales, of which one window would show the dimmer as black."""
    median, high = by_brightness["median"].to_numpy(), by_brightness["high"].to_numpy()
    gap = (median[1:] > OTHER_SCALE * median[:-1]) & (high[1:] > OTHER_SCALE * high[:-1])
    if gap.any():
        raise InputError(
            f"The pictures of {name!r} are on two scales: the intensities of some reach at most "
            f"{high[gap.argmax()]:.3g}, and the others' {high[gap.argmax() + 1]:.3g} or more. Rescale them."
        )


@dataclass(frozen=True)
class ImageReader(ReaderWithModel):
    """A reader of pictures. One window of intensities serves them all, so a brighter one stays brighter.

    Attributes:
        low, span: The window, in the training pictures' own numbers.
        white: The value of white in their type.
    """

    side: int
    channels: int
    low: float
    span: float
    white: float

    def read(self, table: pd.DataFrame) -> Cells:
        stored = OnDisk(table.iloc[:, 0], self._resized, (self.channels, self.side, self.side), "float16")

        def views(rows: RowIndex, device: torch.device) -> list[Block]:
            pictures = stored.take(rows).to(device)
            filtered = filter_bank(_small(pictures)).cpu().numpy()
            return [filtered, *self.embedding(lambda: (pictures,), device)]

        cells = Cells(stored.present, lambda rows: (stored.take(rows),), views, stored.digest, stored.gauges)
        return replace(cells, decodes=stored.large, tuning=self.tuning)

    def _resized(self, cell: Any) -> Gauged:
        intensities = self.intensities(cell)
        gauges = {"mean intensity": intensities.mean(), "spread of intensity": intensities.std()}
        if self.channels > 1:
            means = intensities.mean((1, 2))
            gauges |= {f"mean {name}": mean for name, mean in zip(self._channel_names, means, strict=True)}
            gauges["difference between channels"] = np.ptp(intensities, 0).mean()
        pixels = torch.from_numpy((intensities - self.low) / self.span)
        if pixels.shape[1:] != (self.side, self.side):
            pixels = interpolate(pixels[None], (self.side, self.side), mode="bilinear", antialias=True)[0]
        if not FAR[0] <= pixels.mean() <= FAR[1]:  # Clipping would leave nothing of it.
            raise UnusableError(
                f"its intensities lie far outside the fitted pictures' {self.low:.3g} to "
                f"{self.low + self.span:.3g}, as on another scale"
            )
        return pixels.clamp(*FAR).numpy(), gauges

    def intensities(self, cell: Any) -> Float[np.ndarray, "channel y x"]:
        """A picture with the training pictures' channels, in their numbers."""
        pixels = pixels_of(cell)
        pixels = self._converted(pixels if len(pixels) == self.channels > 1 else without_alpha(pixels))
        if (len(pixels), self.channels) == (3, 1) and np.ptp(pixels, 0).mean() <= TINT * self.span:
            return pixels.mean(0, keepdims=True)
        if (len(pixels), self.channels) == (1, 3):
            return pixels.repeat(3, 0)
        if len(pixels) != self.channels:
            raise UnusableError(
                f"it has {len(pixels)} channels that differ, and the fitted pictures have {self.channels}"
            )
        return pixels

    def _converted(self, pixels: Pixels) -> Float[np.ndarray, "channel y x"]:
        """A picture of another type holds the same numbers, or the same shares of white.

        The two readings differ 255-fold at least, so only one can be near the training pictures.
        """
        numbers, white = pixels.astype(np.float32), white_of(pixels)
        peak, usual = float(numbers.max()), self.low + self.span
        if white == self.white or not 0 < peak <= 2 * white or usual <= 0:
            return numbers
        dimmer, brighter = sorted([1, self.white / white])
        if dimmer * peak < usual / NEAR and brighter * peak > usual * NEAR:
            raise UnusableError(
                f"it is of the type {pixels.dtype}, and on another scale than the fitted pictures, whose "
                f"intensities run from {self.low:.3g} to {usual:.3g}: give it in their type and scale"
            )
        return numbers * (brighter if brighter * peak <= usual * NEAR else dimmer)

    @property
    def _channel_names(self) -> list[str]:
        colours = ["red", "green", "blue"]
        return colours if self.channels == 3 else [f"channel {at + 1}" for at in range(self.channels)]

    def labels(self) -> list[list[str]]:
        channels = [""] if self.channels == 1 else [f"{name} " for name in self._channel_names]
        columns = product(SCALES, POOLS, FILTERS, channels)
        return [[f"{channel}{kind} at {scale} px, {pool}" for scale, pool, kind, channel in columns]]

    def small_network(self) -> nn.Module:
        return Convolutions(self.channels)


class Convolutions(nn.Module):
    """A small network that pools over the whole picture, so that a lesion counts wherever it is."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for inputs, outputs in pairwise((channels, *WIDTHS)):
            self.layers.extend([nn.Conv2d(inputs, outputs, 3, 2, 1), nn.BatchNorm2d(outputs), nn.ReLU()])

    def forward(self, pictures: Pictures) -> Float[Tensor, "row feature"]:
        maps = self.layers(_small(pictures) - 0.5)
        return torch.cat([maps.mean((2, 3)), maps.amax((2, 3)) / 4], 1)


def filter_bank(pictures: Pictures) -> Float[Tensor, "row feature"]:
    """The response to each of `FILTERS` at each of `SCALES`, pooled so that position does not matter."""
    found = []
    for scale in SCALES:
        for _ in range(2 if scale > 1 else 0):  # Two boxes are near enough to a Gaussian.
            pictures = avg_pool2d(pad(pictures, [scale // 2] * 4, "replicate"), scale + 1, 1)
        wide = pad(pictures, [scale] * 4, "replicate")
        inner, before, after = slice(scale, -scale), slice(-2 * scale), slice(2 * scale, None)
        sides = (before, inner), (after, inner), (inner, before), (inner, after)
        up, down, left, right = around = torch.stack([wide[..., y, x] for y, x in sides])
        # A spot stands out from both its neighbours, in both directions.
        spots = (pictures - around.amax(0)).relu(), (around.amin(0) - pictures).relu()
        maps = torch.cat([pictures, torch.hypot(down - up, right - left), *spots], 1).flatten(2)
        found += [maps.mean(2), maps.amax(2), maps.std(2)]
    return torch.cat(found, 1)


def _small(pictures: Pictures) -> Pictures:
    pictures = pictures.float()
    return pictures if pictures.shape[-1] <= SIDE else interpolate(pictures, (SIDE, SIDE), mode="area")
