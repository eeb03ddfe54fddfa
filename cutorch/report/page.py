"""One HTML file that needs nothing else: no script, no font, no request."""

import platform
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from cutorch.core.atomic import atomic
from cutorch.core.version import __version__
from cutorch.fitting.fit import Fit
from cutorch.inference.summary import Summary
from cutorch.report import drawings, labels, numerals
from cutorch.report.canvas import inline_svg
from cutorch.report.findings import cards, findings
from cutorch.report.request import Request, check_name
from cutorch.report.results import LEVEL, gather

PACKAGES = (
    "torch",
    "pytorch-lightning",
    "lightgbm",
    "scikit-learn",
    "statsmodels",
    "numpy",
    "pandas",
    "scipy",
)


def write_report(
    fit: Fit,
    summary: Summary,
    path: Path,
    time_unit: str | None,
    **asked: Any,
) -> Path:
    evidence, cohort = fit.evidence, fit.evidence.cohort
    check_name(path)
    words = Request.of(cohort, evidence.targets, time_unit, **asked).words
    with atomic(path) as temporary:
        results = gather(fit, summary)
        page = (
            _environment()
            .get_template("page.html")
            .render(
                results=results,
                evidence=evidence,
                cohort=cohort,
                targets=evidence.targets,
                diagnostics=summary.diagnostics,
                words=words,
                findings=findings(results, words),
                cards=cards(results, words),
                populations={
                    name: summary.effects(name, LEVEL) for name in ("all", "treated", "control", "overlap")
                },
                events=np.bincount(cohort.cause, minlength=len(words.causes) + 1)[1:].tolist(),
                clusters=None if cohort.cluster is None else int(cohort.cluster.max()) + 1,
                weighted=cohort.weighted,
                separable=any(target.estimand.separable for target in evidence.targets),
                versions=_versions(),
            )
        )
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return path


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("cutorch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {
        "svg": _svg,
        "drawings": drawings,
        "digits": numerals.digits,
        "scale": numerals.scale,
    }
    environment.filters |= {
        "capital": labels.capital,
        "figure": numerals.figure,
        "p": numerals.p_value,
        "count": "{:,.0f}".format,
        "percent": numerals.percent,
    }
    return environment


def _svg(draw: Callable[..., None], *arguments: Any) -> Markup:
    """The only markup that escapes Jinja's escaping; matplotlib has escaped the text inside it."""
    return Markup(inline_svg(lambda ax: draw(ax, *arguments)))


def _versions() -> dict[str, str]:
    installed = {name: each.version for name in PACKAGES for each in metadata.distributions(name=name)}
    return {"cutorch": __version__, "Python": platform.python_version(), **installed}
