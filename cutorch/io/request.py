"""What a caller wants of a file, whatever its format."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cutorch.core import limits
from cutorch.io.cells import folded
from cutorch.io.columns import find_columns
from cutorch.io.numbers import Column


@dataclass(frozen=True)
class Request:
    """Which columns, as what, and in how many pieces.

    Args:
        text: Columns to keep as they are written. So are those that hold the codes of records.
        rows: The most in one piece. None if the table will be held whole.
        codes: Columns of categories, if the file has them. As numbers, 1.10 and 1.1 would become one.
        needed: The only columns that will be used. Of a table that is past the limits, no others are read.
        empty_rows: Receives the numbers of the rows that have cells, all empty. Those rows are left out.
    """

    text: Sequence[str] = ()
    rows: int | None = None
    codes: Sequence[str] = ()
    needed: Sequence[str] | None = None
    empty_rows: list[int] = field(default_factory=list)

    def columns(self, names: Sequence[str], rows: int) -> dict[int, Column]:
        """The columns to read, by position, from a table of at most `rows` rows."""
        small = len(names) <= limits.COLUMNS and rows * len(names) <= limits.CELLS
        needed = names if self.needed is None or small else find_columns(names, [*self.needed, *self.text])
        wanted, text, codes = set(needed), find_columns(names, self.text), set(map(folded, self.codes))
        return {
            at: Column(name, name in text or _holds_codes(folded(name)), folded(name) in codes)
            for at, name in enumerate(names)
            if name in wanted
        }


def _holds_codes(name: str) -> bool:
    """Whether records keep codes under this name. ICD's 250.00 is not 250.0, and NA is sodium."""
    return name == "code" or name.endswith("_source_value")
