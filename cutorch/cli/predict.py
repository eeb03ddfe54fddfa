"""`cutorch predict`: effects for new patients, a chunk of rows at a time."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cutorch.cli import console
from cutorch.cli.config.inputs import OWN, choices_of, of_kind
from cutorch.cli.config.models import encoders_of
from cutorch.cli.config.tables import joined, pieces, with_paths
from cutorch.core.atomic import FileKind, atomic, require_replaceable
from cutorch.core.errors import DataWarning, InputError
from cutorch.core.estimands import Target
from cutorch.core.findings import Finding, announce, noting, warn
from cutorch.core.wording import counted, listed
from cutorch.data import find_column
from cutorch.data.covariates.category import Category
from cutorch.encoders import Image, Records, Text
from cutorch.encoders.own import Own
from cutorch.estimator import SurvivalHTE
from cutorch.fitting.model import Model
from cutorch.fitting.plans import NuisancePlan
from cutorch.inference.heterogeneity.explanation import CAVEAT, explanations, find_target
from cutorch.io import Request
from cutorch.io.cells import folded
from cutorch.storage.results import write_csv
from cutorch.storage.runs import EFFECTS, marked, read_config

CELLS = 1_000_000  # Of covariates and effects in a chunk.
VIEWS = 200  # Columns that encoders count for, in sizing a chunk.
LEVEL = 0.95
SHARE = "share"  # Between an effect and a covariate, so that one called "lower" is not taken for a bound.
MOST_PAGES = 200
UNDATED_PLOT = re.compile(rb"/Creator \(Matplotlib[^)]*\)\s*/Producer \([^)]*\)\s*>>")
FIGURE = FileKind("a figure from cutorch", lambda path: bool(UNDATED_PLOT.search(path.read_bytes())))
NOT_CSV = re.compile(r"(?i)\.(xlsx?|ods|parquet|sav|dta|xpt|sas7bdat|rds|gz|zip|pdf)$")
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
    if NOT_CSV.search(options.output):
        raise InputError(f"The effects are written as CSV, so {options.output} must end in .csv.")
    if options.figure and (options.explain is None or not options.figure.lower().endswith(".pdf")):
        raise InputError(
            "--figure draws the shares of --explain, as a PDF. Give both, and a name ending in .pdf."
        )
    outputs = {options.output: EFFECTS} | ({options.figure: FIGURE} if options.figure else {})
    for output in filter(os.path.exists, outputs):
        require_replaceable(output, outputs[output])
        if not options.overwrite:
            raise InputError(f"{output} exists. Choose another name, or replace it with --overwrite.")
    with console.plain_warnings():
        if options.level is not None and not options.intervals:
            warn("option", "--level has no effect without --intervals. Add that for the bounds.")
        model = SurvivalHTE.load(options.model, _modules(options.config))
        model = model._to(options.device) if options.device else model
        write_csv(_effects(model, options), options.output, kind=EFFECTS)
    if accepted := model.diagnostics().accepted:
        print(f"Serious findings that were accepted in training: {', '.join(accepted)}.", file=sys.stderr)
    if options.explain is not None:
        print(CAVEAT, file=sys.stderr)
    print(*outputs, sep="\n")


def _modules(path: str | None) -> dict[str, Any]:
    """Only a config that the user names may run code: never a checkpoint, nor a file that lies beside it."""
    if path is None:
        return {}
    if not os.path.isfile(path):
        raise InputError(f"There is no file {path}. Give the config.yaml of the run that made the model.")
    config = read_config(Path(path))
    choices = choices_of(config.get("encoders"))
    return encoders_of({each: choices[each] for each in of_kind(choices, OWN)}, config.get("seed", 0))


def _with_inputs(chunk: pd.DataFrame, plan: NuisancePlan | None, options: argparse.Namespace) -> pd.DataFrame:
    if _read_by(plan, Records):
        chunk = joined(chunk, options.data, options, "--records")
    return with_paths(chunk, _read_by(plan, Image, Own), options.data)


def _read_by(plan: NuisancePlan | None, *kinds: type) -> list[str]:
    return [name for name, each in (plan.encoders if plan else {}).items() if isinstance(each, kinds)]


@dataclass
class Explained:
    """The shares of each chunk's effects and, if there is to be a figure, what its `pages` will show."""

    model: Model
    targets: list[Target]
    pages: list[tuple[object, Target, pd.Series, pd.Series]] | None

    def shares(self, chunk: pd.DataFrame, ids: pd.DataFrame) -> list[pd.DataFrame]:
        if self.pages is not None and len(self.pages) + len(chunk) * len(self.targets) > MOST_PAGES:
            raise InputError(
                f"--figure has a page for each patient and effect, and at most {MOST_PAGES}. Give a file of "
                "fewer patients, or name one effect after --explain."
            )
        tables = explanations(self.model, chunk, [each.name for each in self.targets])
        pairs = list(zip(self.targets, tables, strict=True))
        if self.pages is not None:
            values = self.model.inputs.clean(chunk)
            names = ids.iloc[:, 0] if ids.shape[1] else (f"in row {each}" for each in chunk.index)
            for row, name in enumerate(names):
                self.pages += [(name, target, table.iloc[row], values.iloc[row]) for target, table in pairs]
        return [table.add_prefix(f"{target.name}_{SHARE}_") for target, table in pairs]

    def draw(self, path: str) -> None:
        from cutorch.report.drawings.explanation import write_pages
        from cutorch.report.wording import Wording

        if not self.pages:
            raise InputError("There is no patient for --figure to draw. Give a file with some.")
        with atomic(path, FIGURE) as temporary:
            write_pages(self.pages, Wording.of(self.model.coding), temporary)


def _explained(model: SurvivalHTE, options: argparse.Namespace) -> Explained | None:
    if options.explain is None:
        return None
    targets = [find_target(model.targets_, each) for each in dict.fromkeys(options.explain)]
    return Explained(model._model, targets or [*model.targets_], [] if options.figure else None)


def _effects(model: SurvivalHTE, options: argparse.Namespace) -> Iterator[pd.DataFrame]:
    ids, level = [] if options.id is None else [options.id], LEVEL if options.level is None else options.level
    found: dict[tuple[str, ...], list[Finding]] = {}
    chunks, explained = 0, _explained(model, options)
    for chunk in _patients(model, options, ids):
        with warnings.catch_warnings(action="ignore", category=DataWarning), noting() as findings:
            parts = [chunk[[find_column(chunk, name) for name in ids]], model.predict(chunk)]
            if options.intervals:
                lower, upper = model.predict_interval(chunk, level)
                parts += [lower.add_suffix("_lower"), upper.add_suffix("_upper")]
            if options.supported:
                parts.append(model.supported(chunk).to_frame())
            if explained:
                parts += explained.shares(chunk, parts[0])
        findings.stop()
        for each in findings.details:
            found.setdefault((each.key, each.kind, *each.columns), []).append(each)
        chunks += 1
        yield marked(pd.concat(parts, axis=1), model.diagnostics())
    if explained and options.figure:
        explained.draw(options.figure)
    for alike in found.values():  # One warning for each kind and set of columns.
        where = (
            f" This was found in {len(alike):,} of the {chunks:,} parts in which the file was read. The rows "
            "and counts are those of the first."
        )
        announce([replace(alike[0], private=alike[0].private + where * (chunks > 1))])


def _patients(model: SurvivalHTE, options: argparse.Namespace, ids: list[str]) -> Iterator[pd.DataFrame]:
    """A row of empty cells is a patient if the table has covariates alone, and goes on below it."""
    # Over chosen modifiers, the effects need no encoder.
    plan = NuisancePlan.of(model._model.settings) if model._model.predictor.features is None else None
    coded = _read_by(plan, Records)
    if coded and not (options.records and ids):
        raise InputError(
            "This model reads each patient's records. Give their file with --records, and the patient's "
            "column in both files with --id."
        )
    if options.records and not coded:
        warn("option", "--records has no effect: this model's effects do not depend on records.")
    encoded = [each for each in (plan.passed if plan else ()) if each not in coded]
    inputs, covariates = model._model.inputs, set(map(folded, [*model.encoding_.names, *encoded]))
    width = len(inputs.features) + len(model.targets_) + len(encoded) + VIEWS * bool(encoded)
    if options.explain is not None:
        width += len(model.targets_) * len(inputs.names)
    request = Request(
        text=[*ids, *_read_by(plan, Text, Image)],
        rows=None if coded else max(256, CELLS // width),  # The records are matched to all patients at once.
        codes=[each.name for each in inputs.covariates if isinstance(each, Category)],
        needed=[*inputs.names, *encoded, *([options.start] if coded and options.start else [])],
    )
    empty, last, bare = None, 0, False
    for chunk in pieces(options.data, options, request):
        empty = np.array(request.empty_rows, int) if empty is None else empty  # Known before any chunk.
        bare = not ids and chunk.shape[1] > 1 and covariates.issuperset(map(folded, chunk.columns))
        before, last = last, max(chunk.index[-1:], default=last)
        between = empty[(before < empty) & (empty < last)]
        whole = chunk.reindex(chunk.index.union(between.tolist())) if bare and len(between) else chunk
        yield _with_inputs(whole, plan, options)
    assert empty is not None
    if bare and len(kept := empty[empty < last]):
        warn(
            "empty_rows",
            f"{_empty(kept, options.data)} Each is taken for a patient of whom nothing is known.",
        )
    if not ids and len(lost := empty[empty > last] if bare else empty[empty < last]):
        warn(
            "empty_rows",
            f"{_empty(lost, options.data)} They are left out. If they are patients, write NA in their cells, "
            "or add an id column and name it with --id.",
        )


def _empty(rows: np.ndarray, path: str) -> str:
    return f"{path} has {counted(len(rows), 'empty row')}: {listed(rows.tolist())}."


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
    parser.add_argument("--records", metavar="FILE", help="the patients' dated codes; it needs --id")
    parser.add_argument("--start", metavar="COLUMN", help="the date of baseline, if the records have dates")
    parser.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help="03/04/2020 is in April")
    parser.add_argument(
        "--config", metavar="YAML", help="the run's config.yaml, to build a module of your own"
    )
    parser.add_argument("--intervals", action="store_true", help="add bounds; train with intervals=true")
    parser.add_argument("--level", type=float, help=f"of the intervals (default: {LEVEL})")
    parser.add_argument("--supported", action="store_true", help="add whether each arm had such patients")
    parser.add_argument(
        "--explain",
        nargs="*",
        metavar="EFFECT",
        help="add each covariate's share of these effects, or of all",
    )
    parser.add_argument(
        "--figure", metavar="PDF", help="draw those shares, a page for each patient and effect"
    )
    parser.add_argument("--device", metavar="NAME", help="cpu (default), auto, gpu, or one such as cuda:1")
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")
    layout = parser.add_argument_group("the format of DATA, where it is not detected")
    for name, meaning in FORMAT.items():
        layout.add_argument(f"--{name.replace('_', '-')}", metavar="VALUE", help=meaning)
    return parser
