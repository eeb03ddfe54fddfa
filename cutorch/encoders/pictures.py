"""Reading a picture whole, from an array or a file. One with a part that would be lost is refused."""

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Shaped

from cutorch.core.errors import require
from cutorch.encoders.arrays import MOST_VALUES, UnusableError, array_of, finite

FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
MOST_CHANNELS = 4
SAMPLES_PER_PIXEL = 277  # A TIFF's tag.

Pixels = Shaped[np.ndarray, "channel y x"]


def _decoded(picture: Any) -> np.ndarray:
    """The pixels of one of Pillow's pictures, upright."""
    # A camera's JPEG may bring a preview, which Pillow counts as a frame of the format MPO.
    if (frames := getattr(picture, "n_frames", 1)) > 1 and picture.format != "MPO":
        raise UnusableError(
            f"it has {frames} pages or frames: save the one to use, or give them as an array (up to "
            f"{MOST_CHANNELS} are read as channels, and a volume by a module of your own)"
        )
    if getattr(picture, "tag_v2", {}).get(SAMPLES_PER_PIXEL, 1) > len(picture.mode.replace("X", "")):
        raise UnusableError("it has channels that are no colours: give it as an array or an .npy file")
    is_deep = ";16" in str(getattr(picture, "tile", ""))  # Pillow keeps 8 bits of each colour.
    upright = require("PIL.ImageOps", "pretrained", "Reading picture files").exif_transpose(picture)
    if picture.mode == "I" and picture.format in ("PNG", "PPM"):  # These hold at most 16 bits.
        return np.asarray(upright).astype(np.uint16)
    if picture.mode[0] in "IF" or (picture.mode == "L" and "transparency" not in picture.info):
        return np.asarray(upright)
    colours, alpha = np.split(np.asarray(upright.convert("RGBA")), [3], axis=2)
    if alpha.min() < 255:
        raise UnusableError(
            "it has transparent pixels: flatten it onto a background, or give it as an array if its alpha "
            "channel is data"
        )
    if is_deep and 0 < colours.max() < 16:
        raise UnusableError("its 16-bit colours would be read in at most 16 shades: give it as an array")
    return colours


def pixels_of(cell: Any, decode: Callable[[Any], np.ndarray] = _decoded) -> Pixels:
    """A picture's channels, in its own type of number."""
    if isinstance(cell, str | os.PathLike) and not os.fspath(cell).lower().endswith(".npy"):
        array = finite(_opened(cell, decode))
    else:
        array = finite(decode(cell)) if hasattr(cell, "getbands") else array_of(cell)
    if array.ndim == 2:
        return array[None]
    if array.ndim != 3 or min(array.shape[0], array.shape[2]) > MOST_CHANNELS:
        raise UnusableError(
            f"its shape is {array.shape}, which is not that of a grey or a colour picture; a volume, or more "
            f"than {MOST_CHANNELS} channels, needs a module of your own"
        )
    return array.transpose(2, 0, 1) if array.shape[2] <= MOST_CHANNELS else array


def white_of(pixels: Pixels) -> float:
    """The value of white in the picture's type: the greatest unsigned integer of 8 or 16 bits, or else 1."""
    return float(np.iinfo(pixels.dtype).max) if pixels.dtype.kind == "u" and pixels.itemsize <= 2 else 1.0


def without_alpha(pixels: Pixels) -> Pixels:
    """The picture, less a second or fourth channel that is opaque throughout. Any other is data."""
    opaque = len(pixels) in (2, 4) and any((pixels[-1] == white).all() for white in {white_of(pixels), 255})
    return pixels[:-1] if opaque else pixels


def _opened(path: Any, decode: Callable[[Any], np.ndarray]) -> np.ndarray:
    pillow = require("PIL.Image", "pretrained", "Reading picture files")
    try:
        # Given a path, Pillow maps an uncompressed TIFF into memory, and scrambles a rotated one.
        with (
            warnings.catch_warnings(action="ignore", category=pillow.DecompressionBombWarning),
            open(path, "rb") as file,
            pillow.open(file, formats=FORMATS) as picture,
        ):
            if picture.width * picture.height > MOST_VALUES:
                raise UnusableError(f"it has over {MOST_VALUES:,} pixels")
            return decode(picture)
    except FileNotFoundError:
        raise UnusableError(f"there is no file {path}") from None
    except (OSError, ValueError, SyntaxError, pillow.DecompressionBombError) as error:
        raise UnusableError(f"{path} is no readable picture: {error}") from None
