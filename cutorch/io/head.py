"""What the first rows of a file show: the separator, and the row that names the columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from statistics import multimode

from cutorch.core.errors import InputError
from cutorch.io.cells import MISSING, tidy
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


def from_header(lines: Iterable[Line], given: int | None, source: str) -> list[Line]:
    """The header, and the first rows below it that are not empty."""
    filled = (line for line in lines if line[0] >= (given or 1) and any(map(str.strip, line[1])))
    if not (sample := list(islice(filled, SAMPLE))):
        raise InputError(f"{source} is empty. Give a table with a row of column names.")
    if given and sample[0][0] != given:
        raise InputError(f"header_row is {given}, but that row of {source} is empty. Rows count from 1.")
    (row, names), *body = sample[0 if given else _evident_header([cells for _, cells in sample], source) :]
    return [(row, [tidy(name) for name in names]), *body]


def _evident_header(sample: Sequence[list[str]], source: str) -> int:
    """The position of the first row of words that is about as full as the rows of the table."""
    # Under comment lines come the names, unless the last comment holds them and values follow.
    below = next((at for at, cells in enumerate(sample) if not cells[0].lstrip().startswith("#")), 0)
    if below and any(is_number(cell) or cell.strip()[:1].isdigit() for cell in sample[below]):
        below -= 1
    if below:
        return below + _evident_header(sample[below:], source)
    filled = [[cell for cell in cells if cell.strip()] for cells in sample]
    usual, width = (max(multimode(map(len, rows))) for rows in (filled, sample))
    for position, (whole, cells) in enumerate(zip(sample, filled, strict=True)):
        if len(whole) == 1 < width - 1 and usual == 1:  # A title, above sparse rows.
            continue
        unnamed = not whole[0].strip() or 2 < len(whole) == usual - 1  # R's and pandas' row names.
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
