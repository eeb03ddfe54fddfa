"""From a fit and the report's keywords to its one document, and from that to each format."""

from collections.abc import Sequence
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from cutorch.core.atomic import atomic
from cutorch.fitting.fit import Fit
from cutorch.inference.summary import Summary
from cutorch.report.formats import files
from cutorch.report.outline import outline
from cutorch.report.request import Request, check_name, export_folder, is_word
from cutorch.report.results import Results


def write_report(
    fit: Fit, summary: Summary, paths: Sequence[Path], time_unit: str | None, **asked: Any
) -> None:
    """Each path's suffix picks its format. The export goes beside the first."""
    for path in paths:
        check_name(path)
    request = _request(fit, time_unit, asked)
    with ExitStack() as stack:
        temporaries = [stack.enter_context(atomic(path, _format(path).KIND)) for path in paths]
        document = outline(Results(fit, summary, request))
        for path, temporary in zip(paths, temporaries, strict=True):
            _format(path).write(document, temporary)
        if request.export:
            files.export(document, export_folder(paths[0]))


def tables(fit: Fit, summary: Summary, time_unit: str | None, **asked: Any) -> dict[str, pd.DataFrame]:
    return files.tables(outline(Results(fit, summary, _request(fit, time_unit, asked))))


def _format(path: Path) -> ModuleType:
    """The module that writes a file of this name. Word's needs an extra, so it is loaded on demand."""
    return import_module(f"cutorch.report.formats.{'word' if is_word(path) else 'page'}")


def _request(fit: Fit, time_unit: str | None, asked: dict[str, Any]) -> Request:
    scores, inputs = fit.scores, fit.plan.encoders if fit.plan else ()
    return Request.of(scores.cohort, scores.targets, time_unit, inputs, **asked)
