"""A picture is read whole, and alike in every form; or it is refused."""

import struct
import zlib

import numpy as np
import pytest
import torch
from PIL import Image as Pillow
from quick import ROLES, UNBALANCED, quick
from rich_cohorts import cohort, only, viewed

from cutorch import InputError
from cutorch.encoders import Image

GREY = np.random.default_rng(0).integers(0, 256, (20, 30), np.uint8)
DEEP = GREY.astype(np.uint16) * 257


@pytest.mark.parametrize("trained", [GREY, DEEP, GREY / 255], ids=lambda array: str(array.dtype))
def test_one_picture_is_read_alike_in_every_form(trained, tmp_path):
    forms = {"grey.png": GREY, "colour.png": np.dstack([GREY] * 3), "deep.png": DEEP, "deep.tif": DEEP}
    forms |= {"deep.pgm": DEEP, "opaque.png": np.dstack([GREY] * 3 + [0 * GREY + 255])}
    for name, array in forms.items():
        Pillow.fromarray(array).save(tmp_path / name)
    Pillow.fromarray(np.rot90(GREY).copy()).save(tmp_path / "turned.tif", tiffinfo={274: 6})
    np.save(tmp_path / "first.npy", np.stack([GREY / 255] * 3))
    arrays = [torch.tensor(GREY)[None], Pillow.fromarray(GREY), forms["opaque.png"] / 255]
    views = viewed(Image(), [trained], [trained, *tmp_path.iterdir(), *arrays]).to_numpy()
    assert np.abs(views - views[0]).max() < 2e-3


@pytest.mark.parametrize("trained", ["uint8", "uint16", "int16", "float32"])
def test_the_same_numbers_in_another_type_are_the_same_picture(trained):
    forms = [GREY.astype(dtype) for dtype in (trained, "uint8", "uint16", "uint32", "int64", "float64")]
    views = viewed(Image(), forms[:1], forms).to_numpy()
    assert (views == views[0]).all()


def test_the_filters_see_a_spot_alike_wherever_it_is_and_at_any_size_of_file():
    def spot(y, x, size=1):
        picture = np.zeros((64, 64))
        picture[y : y + 4, x : x + 4] = 1
        return np.kron(picture, np.ones((size, size)))

    first, moved, larger, blank = viewed(
        Image(), [spot(25, 25), spot(34, 30), spot(25, 25, 2), np.zeros((64, 64))]
    ).to_numpy()
    assert np.abs(first - moved).max() < 1e-3 and np.linalg.norm(first - larger) < 0.3 * np.linalg.norm(
        first - blank
    )


@pytest.mark.parametrize("channels", [2, 3, 4])
@pytest.mark.parametrize("axis", [0, 2])
def test_the_last_channel_of_an_array_is_read(channels, axis):
    one, other = (np.stack([GREY] * (channels - 1) + [last], axis) for last in (GREY // 2, GREY // 3))
    assert np.ptp(viewed(Image(), [one, other]).to_numpy(), 0).max() > 0.01


def deep_colour_png(array):
    """The bytes of a PNG with 16 bits for each colour, which Pillow cannot write."""
    header = struct.pack(">IIBBBBB", array.shape[1], len(array), 16, 2, 0, 0, 0)
    data = zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in array))
    chunks = (b"IHDR" + header, b"IDAT" + data, b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )


def test_a_picture_with_a_part_that_would_be_lost_is_refused(tmp_path):
    pages = [Pillow.fromarray(GREY // (1 + page)) for page in range(3)]
    for name in ("stack.tif", "film.gif"):
        pages[0].save(tmp_path / name, save_all=True, append_images=pages[1:])
    Pillow.fromarray(np.dstack([GREY] * 4)).save(tmp_path / "alpha.png")
    pages[0].convert("P").save(tmp_path / "palette.png", transparency=int(GREY[0, 0]))
    faults = {
        "stack.tif": "pages",
        "film.gif": "frames",
        "alpha.png": "transparent",
        "palette.png": "transparent",
    }
    Pillow.merge("RGBX", [*pages, pages[0]]).save(tmp_path / "sequences.tif")
    (tmp_path / "twelve.png").write_bytes(deep_colour_png(np.dstack([DEEP // 16] * 3)))
    faults |= {"sequences.tif": "no colours", "twelve.png": "shades"}
    cases = [(tmp_path / name, fault) for name, fault in faults.items()]
    cases += [(np.dstack([GREY, 0 * GREY, GREY]), "3 channels"), (np.stack([GREY] * 9), "volume")]
    for cell, fault in cases:
        with pytest.raises(InputError, match=fault):
            viewed(Image(), [GREY], [cell])


@pytest.mark.parametrize(
    ("trained", "new"),
    [
        ([GREY / 255], [GREY * 1.0]),
        ([GREY], [GREY.astype(np.uint16) * 16]),
        ([GREY.astype(np.uint16) * 16], [GREY]),
        ([GREY / 255, GREY * 1.0] * 5, None),
    ],
)
def test_pictures_on_two_scales_are_refused(trained, new):
    with pytest.raises(InputError, match="scale"):
        viewed(Image(), trained, new)


@UNBALANCED
def test_a_dict_with_one_picture_is_a_patient_and_dimmed_pictures_are_refused(monkeypatch):
    monkeypatch.setattr("cutorch.nuisance.supervision.MOST_STEPS", 5)
    table = only(cohort(100), "scan")
    model = quick(encoders={"scan": "image"}, head="plugin").fit(table, **ROLES)
    assert model.predict({"age": table.age[0], "scan": table.scan[0]}).equals(model.predict(table[:1]))
    with pytest.raises(InputError, match="'scan' is in another unit"):
        model.predict(table.assign(scan=table.scan / 16))
