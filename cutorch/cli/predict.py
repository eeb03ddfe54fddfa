"""`cutorch predict`: effects for new patients, a chunk of rows at a time."""

import argparse
import os
from collections.abc import Iterator, Sequence

import pandas as pd

from cutorch.cli import console
from cutorch.core.errors import InputError
from cutorch.data import FileFormat, find_column, read_chunks
from cutorch.estimator import SurvivalHTE
from cutorch.storage.results import write_csv

CELLS = 1_000_000  # Of covariates and effects in a chunk.
FORMAT = {
    "encoding": "such as utf-8 or cp1252",
    "separator": "such as , or ; or tab",
    "decimal": ". or ,",
    "sheet": "a workbook's sheet, by name or by number from 1",
    "header_row": "the row with the column names, from 1",
    "value_labels": "false reads the codes of a SAS, SPSS or Stata file",
}


def main(arguments: Sequence[str]) -> None:
    options = _parser().parse_args(arguments)
    if os.path.exists(options.output):
        if any(os.path.samefile(options.output, each) for each in (options.model, options.data)):
            raise InputError(f"{options.output} is one of the inputs. Choose another name for the output.")
        if not options.overwrite:
            raise InputError(f"{options.output} exists. Choose another name, or replace it with --overwrite.")
    with console.plain_warnings():
        write_csv(_effects(SurvivalHTE.load(options.model), options), options.output)
    print(options.output)


def _effects(model: SurvivalHTE, options: argparse.Namespace) -> Iterator[pd.DataFrame]:
    layout = FileFormat(**{name: getattr(options, name) for name in FORMAT})
    ids = [] if options.id is None else [options.id]
    rows = max(256, CELLS // (len(model.encoding_.features) + len(model.targets_)))
    for chunk in read_chunks(options.data, layout, ids, rows):
        parts = [chunk[[find_column(chunk, name) for name in ids]], model.predict(chunk)]
        if options.intervals:
            lower, upper = model.predict_interval(chunk, options.level)
            parts += [lower.add_suffix("_lower"), upper.add_suffix("_upper")]
        yield pd.concat(parts, axis=1)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "cutorch predict",
        description="Write one row of effects for each row of DATA. Covariates are matched by name.",
        allow_abbrev=False,
    )
    parser.add_argument("model", metavar="MODEL", help="a run's model.ckpt")
    parser.add_argument("data", metavar="DATA", help="a table of patients, in any format that train reads")
    parser.add_argument("-o", "--output", required=True, metavar="CSV", help="the file to write")
    parser.add_argument("--id", metavar="COLUMN", help="a column to copy to the output")
    parser.add_argument("--intervals", action="store_true", help="add bounds; train with intervals=true")
    parser.add_argument("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    layout = parser.add_argument_group("the format of DATA, where it is not detected")
    for name, meaning in FORMAT.items():
        layout.add_argument(f"--{name.replace('_', '-')}", metavar="VALUE", help=meaning)
    return parser
