"""The table and the figures of a study."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cutorch.cli.boxes import QUANTILES, TRUTH, box_plots, panels, quantiles, save
from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.datasets import simulate
from cutorch.report.canvas import CONTROL, TREATED
from cutorch.storage.results import write_csv
from cutorch.storage.runs import read_config
from cutorch.storage.studies import DESIGN, FILES, METRICS, TABLE, replicate_files


def gather_study(folder: Path) -> None:
    """Write the table and the figures from the replicates that are finished."""
    design = read_config(folder / DESIGN)
    planned = replicate_files(folder, design).values()
    finished = [path for path in planned if path.exists()]
    if not finished:
        raise InputError(f"No replicate of the study in {folder} is finished. Run the study first.")
    if len(finished) < len(planned):
        warn(
            "unfinished",
            f"Only {len(finished)} of {len(planned)} replicates are finished. Run it again for the rest.",
        )
    table = pd.concat([pd.read_csv(path) for path in finished], ignore_index=True)
    write_csv(table, folder / TABLE)

    accepted = sorted({key for keys in table.get("accepted", pd.Series()).dropna() for key in keys.split()})
    several = table["cut"].nunique() > 1
    table["method"] = table["learner"] + ", " + table["cut"] if several else table["learner"]
    table["panel"] = table["setting"] + ": " + table["estimand"]
    save(_propensities(design["settings"]), folder / "propensity.png")
    figure = box_plots(_by_panel(table, _effects), "True and estimated effects")
    save(figure, folder / "effects.png", accepted)
    for metric, label in METRICS.items():
        spreads = _by_panel(table, partial(_spread, metric))
        figure = box_plots(spreads, f"{label} over replicates", log="pehe" in metric)
        save(figure, folder / f"{metric}.png", accepted)

    medians = table.pivot_table("pehe", "method", ["setting", "estimand"], "median", sort=False)
    print(f"Median PEHE over replicates\n\n{medians.to_string(float_format='{:.4f}'.format, na_rep='')}\n")
    if accepted:
        print(f"Serious findings that you accepted, in some replicates: {', '.join(accepted)}.\n")
    print(*(folder / name for name in FILES), sep="\n")


def _by_panel(table: pd.DataFrame, boxes: Callable[[pd.DataFrame], pd.DataFrame]) -> dict[str, pd.DataFrame]:
    return {str(panel): boxes(rows) for panel, rows in table.groupby("panel", sort=False)}


def _spread(metric: str, rows: pd.DataFrame) -> pd.DataFrame:
    methods = rows.groupby("method", sort=False)[metric]
    return pd.DataFrame({method: quantiles(values) for method, values in methods}).T


def _effects(rows: pd.DataFrame) -> pd.DataFrame:
    """The quantiles over patients, averaged over replicates."""
    truth = pd.DataFrame({name: rows[f"true_{name}"].mean() for name in QUANTILES}, [TRUTH])
    return pd.concat([truth, rows.groupby("method", sort=False)[list(QUANTILES)].mean()])


def _propensities(settings: list[str]) -> Figure:
    figure, every = panels(settings, 1.9)
    for axes, setting in zip(every, settings, strict=True):
        draw = simulate(setting, n=100_000)
        for arm, (label, colour, line) in enumerate([("control", CONTROL, "-"), ("treated", TREATED, ":")]):
            density, edges = np.histogram(draw.propensity[draw.treatment == arm], 50, (0, 1), density=True)
            axes.plot((edges[1:] + edges[:-1]) / 2, density, line, color=colour, label=label)
    every[0].legend(frameon=False, fontsize=9)
    figure.supxlabel("Density of the true propensity in each arm", fontsize=9)
    return figure
