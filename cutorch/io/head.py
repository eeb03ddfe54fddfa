"""What the first rows of a file show: the separator, and the row that names the columns."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from statistics import multimode

from cutorch.core.errors import InputError
from cutorch.io.cells import MISSING
from cutorch.io.format import option
from cutorch.io.numbers import is_number

SAMPLE = 200  # Rows from which a file's layout is judged.
SEPARATORS = "\t;|,"  # On a tie the first wins: commas also turn up in numbers and names.
DECLARED = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)  # Excel's hint, on a line of its own.

Line = tuple[int, list[str]]
"""A row's number as a spreadsheet shows it, and its cells."""


def find_separator(head: list[str]) -> str:
    """The one that splits the most lines into the same number of cells."""
    if head and (declared := DECLARED.fullmatch(head[0])):
        return declared[1]
    if head and re.fullmatch(r'"[^"]*"( "[^"]*")+\s*', head[0]):  # R's write.table.
        return " "
    agreement = {each: len(_agreeing(head, each)) for each in SEPARATORS}
    best = max(agreement, key=agreement.__getitem__)
    if _is_spaced(head, agreement[best]):
        return " "
    return best if agreement[best] else ","


def _agreeing(head: list[str], separator: str) -> list[list[str]]:
    """The rows of the commonest length above one."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        rows.extend(csv.reader(head, delimiter=separator, skipinitialspace=True))
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    return [cells for width, _ in widths.most_common(1) for cells in rows if len(cells) == width]


def _is_spaced(head: list[str], rival: int) -> bool:
    """Spaces also pad cells, part words and group digits. So they must do best, and set values apart."""
    filled = [line.strip() for line in head if line.strip()]
    rows = _agreeing([line for line in filled if not is_number(line)], " ")
    values = [cell for cells in rows for cell in cells if is_number(cell) or cell.casefold() in MISSING]
    beside_another = any(cell.strip(",") != cell for cell in values) or any(
        cell in tuple(SEPARATORS) for cells in rows for cell in cells
    )
    return len(rows) > rival and len(values) >= len(filled) and not beside_another


def find_header(sample: Sequence[Line], given: int | None, source: str) -> int:
    """Its position in `sample`: the first row of words that is about as full as the rows of the table."""
    if not sample:
        raise InputError(f"{source} is empty. Give a table with a row of column names.")
    if given is not None:
        if given not in (rows := [row for row, _ in sample]):
            raise InputError(f"header_row is {given}, but that row of {source} is empty. Rows count from 1.")
        return rows.index(given)
    # Under comment lines come the names, unless the last comment holds them and values follow.
    below = next((at for at, (_, cells) in enumerate(sample) if not cells[0].lstrip().startswith("#")), 0)
    if below and not any(is_number(cell) or cell.strip()[:1].isdigit() for cell in sample[below][1]):
        return below + find_header(sample[below:], None, source)
    if below > 1:
        return below - 1 + find_header(sample[below - 1 :], None, source)
    filled = [[cell for cell in cells if cell.strip()] for _, cells in sample]
    usual = max(multimode(map(len, filled)))
    width = max(multimode(len(cells) for _, cells in sample))
    for position, cells in enumerate(filled):
        if len(sample[position][1]) == 1 < width - 1 and usual == 1:  # A title, above sparse rows.
            continue
        # R and pandas leave their row names without a heading.
        blank = not sample[position][1][0].strip()
        unnamed = blank or (len(sample[position][1]) > 2 and len(sample[position][1]) == usual - 1)
        numbers = sum(map(is_number, cells))
        if len(cells) + unnamed >= usual or len(cells) > max(3, 0.75 * usual):
            if numbers < len(cells) / 2 or (numbers < len(cells) == len(set(cells)) and position == 0):
                return position
            if position and len(filled[position - 1]) > usual / 2:
                return position - 1
            break
    raise InputError(
        f"{source} has no evident row of column names. Add one, or say which it is, as in "
        f"{option('header_row', 'ROW')}."
    )
