"""`cutorch predict`: effects for new patients, a chunk of rows at a time."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cutorch.cli import console
from cutorch.cli.config.models import own_modules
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
        model = loaded(options.model, options.config)
        model = model._to(options.device) if options.device else model
        write_csv(_effects(model, options), options.output, kind=EFFECTS)
    if accepted := model.diagnostics().accepted:
        print(f"Serious findings that were accepted in training: {', '.join(accepted)}.", file=sys.stderr)
    if options.explain is not None:
        print(CAVEAT, file=sys.stderr)
    print(*outputs, sep="\n")


def loaded(path: str, config: str | None) -> SurvivalHTE:
    """Only a config that the user names may run code: never a checkpoint, nor a file that lies beside it."""
    return SurvivalHTE.load(path, **({} if config is None else own_modules(read_config(Path(config)))))


def _read_by(plan: NuisancePlan | None, *kinds: type) -> list[str]:
    return [name for name, each in (plan.encoders if plan else {}).items() if isinstance(each, kinds)]


def _shares(model: Model, names: list[str], chunk: pd.DataFrame, figure: bool) -> dict[Target, pd.DataFrame]:
    """Each covariate's share of the effects with these names, or of all."""
    known = model.predictor.targets
    targets = [find_target(known, name) for name in dict.fromkeys(names)] or known
    if figure and not 0 < len(chunk) * len(targets) <= MOST_PAGES:
        raise InputError(
            f"--figure has a page for each patient and effect, from 1 to {MOST_PAGES}. Give a file of a few "
            "patients, or name one effect after --explain."
        )
    return dict(zip(targets, explanations(model, chunk, [each.name for each in targets]), strict=True))


def _draw(
    model: Model, shares: dict[Target, pd.DataFrame], chunk: pd.DataFrame, names: Any, path: str
) -> None:
    from cutorch.report.drawings.explanation import write_pages
    from cutorch.report.wording import Wording

    values = model.inputs.clean(chunk)
    pages = [
        (name, target, table.iloc[row], values.iloc[row])
        for row, name in enumerate(names)
        for target, table in shares.items()
    ]
    with atomic(path, FIGURE) as temporary:
        write_pages(pages, Wording.of(model.coding), temporary)


def _effects(model: SurvivalHTE, options: argparse.Namespace) -> Iterator[pd.DataFrame]:
    ids, level = [] if options.id is None else [options.id], LEVEL if options.level is None else options.level
    found: dict[tuple[str, ...], Finding] = {}  # The first of each kind and set of columns.
    chunks, patients = 0, _patients(model, options, ids)
    for chunk in [pd.concat(patients)] if options.figure else patients:
        with warnings.catch_warnings(action="ignore", category=DataWarning), noting() as findings:
            parts = [chunk[[find_column(chunk, name) for name in ids]], model.predict(chunk)]
            if options.intervals:
                lower, upper = model.predict_interval(chunk, level)
                parts += [lower.add_suffix("_lower"), upper.add_suffix("_upper")]
            if options.outcomes:
                parts.append(model.predict_outcomes(chunk))
            if options.supported:
                parts.append(model.supported(chunk).to_frame())
            if options.explain is not None:
                shares = _shares(model._model, options.explain, chunk, bool(options.figure))
                parts += [table.add_prefix(f"{target.name}_{SHARE}_") for target, table in shares.items()]
        findings.stop()
        if options.figure:
            names = parts[0].iloc[:, 0] if ids else [f"in row {row}" for row in chunk.index]
            _draw(model._model, shares, chunk, names, options.figure)
        for each in findings.details:
            found.setdefault((each.key, each.kind, *each.columns), each)
        chunks += len(chunk) > 0
        yield marked(pd.concat(parts, axis=1), model.diagnostics())
    where = " The file was read in parts, and the rows and counts are those of one." * (chunks > 1)
    announce(replace(each, private=each.private + where) for each in found.values())


def _patients(model: SurvivalHTE, options: argparse.Namespace, ids: list[str]) -> Iterator[pd.DataFrame]:
    """A row of empty cells is a patient if the table has covariates alone, and goes on below it."""
    # Over chosen modifiers, the effects need no encoder.
    reads_all = options.outcomes or model._model.predictor.features is None
    plan = NuisancePlan.of(model._model.settings) if reads_all else None
    coded = _read_by(plan, Records)
    if coded and not (options.records and ids):
        raise InputError(
            "This model reads each patient's records. Give their file with --records, and the patient's "
            "column in both files with --id."
        )
    if options.records and not coded:
        warn("option", "--records has no effect: this model's effects do not depend on records.")
    encoded = [each for each in (plan.passed if plan else ()) if each not in coded]
    inputs = model.encoding_ if reads_all else model._model.inputs
    covariates = set(map(folded, [*model.encoding_.names, *encoded]))
    width = len(inputs.features) + len(model.targets_) + len(encoded) + VIEWS * bool(encoded)
    if options.explain is not None:
        width += len(model.targets_) * len(inputs.names)
    request = Request(
        text=[*ids, *_read_by(plan, Text, Image)],
        rows=None if coded else max(256, CELLS // width),  # The records are matched to all patients at once.
        codes=[each.name for each in inputs.covariates if isinstance(each, Category)],
        needed=[*inputs.names, *encoded, *([options.start] if coded and options.start else [])],
    )
    collated = [
        name for name, own in (plan.encoders if plan else {}).items() if getattr(own, "collate", None)
    ]
    empty, last, bare = None, 0, False
    for chunk in pieces(options.data, options, request):
        empty = np.array(request.empty_rows, int) if empty is None else empty  # Known before any chunk.
        bare = not ids and chunk.shape[1] > 1 and covariates.issuperset(map(folded, chunk.columns))
        before, last = last, max(chunk.index[-1:], default=last)
        between = empty[(before < empty) & (empty < last)]
        whole = chunk.reindex(chunk.index.union(between.tolist())) if bare and len(between) else chunk
        whole = joined(whole, options.data, options, "--records") if coded else whole
        yield with_paths(whole, _read_by(plan, Image, Own), options.data, collated)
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
    add = parser.add_argument
    add("model", metavar="MODEL", help="a run's model.ckpt")
    add("data", metavar="DATA", help="a table of patients, in any format that train reads")
    add("-o", "--output", required=True, metavar="CSV", help="the file to write")
    add("--id", metavar="COLUMN", help="a column to copy to the output")
    add("--records", metavar="FILE", help="the patients' dated codes; it needs --id")
    add("--start", metavar="COLUMN", help="the date of baseline, if the records have dates")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="03/04/2020 is in April")
    add("--config", metavar="YAML", help="the run's config.yaml, to build a module of your own")
    add("--intervals", action="store_true", help="add each effect's bounds")
    add("--level", type=float, help=f"of the intervals (default: {LEVEL})")
    add("--outcomes", action="store_true", help="add each arm's value of each estimand")
    add("--supported", action="store_true", help="add whether each arm had such patients")
    add("--explain", nargs="*", metavar="EFFECT", help="add each covariate's share of these effects, or all")
    add("--figure", metavar="PDF", help="draw those shares, a page for each patient and effect")
    add("--device", metavar="NAME", help="cpu (default), auto, gpu, or one such as cuda:1")
    add("--overwrite", action="store_true", help="replace the output if it exists")
    layout = parser.add_argument_group("the format of DATA, where it is not detected")
    for name, meaning in FORMAT.items():
        layout.add_argument(f"--{name.replace('_', '-')}", metavar="VALUE", help=meaning)
    return parser
