"""Which patients the training data held."""

from typing import Any

from cutorch.data.fingerprint import Fingerprint
from cutorch.data.likeness import Extent, Likeness
from cutorch.data.support import Gap, Levels, Range, Support
from cutorch.storage.tree import Kind, Readers

KINDS = {
    "support": Kind(Support, "gaps seen"),
    "gap": Kind(Gap, "region arm arm_name rows"),
    "in_range": Kind(Range, "weights low high"),
    "in_levels": Kind(Levels, "name levels"),
    "fingerprint": Kind(Fingerprint, "rows times extents marks chance total"),
    "extent": Kind(Extent, "quantiles crowded reach possible"),
    "likeness": Kind(Likeness, "extents known"),
}


def _fingerprint(quantiles: dict[str, tuple[float, ...]], **fields: Any) -> Fingerprint:
    """Up to format 3 only five quantiles were kept, so the ends are extrapolated from those."""
    extents = {
        name: Extent((low, lower, median, upper, high), (2 * low - lower, 2 * high - upper))
        for name, (low, lower, median, upper, high) in quantiles.items()
    }
    return Fingerprint(extents=extents, **fields)


FORMAT_3: Readers = {"fingerprint": _fingerprint}
