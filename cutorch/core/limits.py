"""How much is accepted. Past a limit comes a quick refusal, where otherwise memory would run out."""

from cutorch.core.errors import InputError

ROWS = 20_000_000
COLUMNS = 10_000
CELLS = 500_000_000
LEVELS = 1_000
CAUSES = 20
ARMS = 10
HORIZONS = 100
UNPACKED_BYTES = 8 * 2**30
WORKBOOK_BYTES = 2**30  # A workbook is held whole, at several times its unpacked size.
WORKBOOK_CELLS = 50_000_000
LINE_LENGTH = 2**24
FEWEST_PATIENTS = 5  # Nothing that is shared describes a smaller group: it could identify them.


def check_size(rows: int, columns: int, what: str) -> None:
    for size, limit, unit, way_out in (
        (rows, ROWS, "rows", "Use a random sample of the rows."),
        (columns, COLUMNS, "columns", "Use fewer covariates, or merge categories."),
        (rows * columns, CELLS, "cells", "Use fewer rows or covariates, or merge categories."),
    ):
        if size > limit:
            raise InputError(f"{what} has at least {size:,} {unit}, and the limit is {limit:,}. {way_out}")


def check_unpacked(size: int, limit: int, path: object) -> None:
    if size > limit:
        raise InputError(
            f"{path} unpacks to more than the limit of {limit / 2**30:g} GiB. Split it, or keep only the "
            "columns that you need."
        )
