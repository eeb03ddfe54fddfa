"""`cutorch gather`: one table from the runs of a sweep, or from the jobs of a study."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from cutorch.cli import console
from cutorch.cli.config.schema import Report
from cutorch.cli.study_results import gather_study
from cutorch.core.atomic import FileKind
from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.fitting.model import Model
from cutorch.storage import checkpoint
from cutorch.storage.results import RECORD, write_csv
from cutorch.storage.runs import MARKS, header_of, marked, read_config
from cutorch.storage.studies import DESIGN

SWEEP = FileKind("a sweep's table", lambda path: {"run", "estimand", "std_error"} <= set(header_of(path)))
# These change what the models read, and not what their losses are taken of.
SAME_LOSS = tuple(f"data.{key}" for key in ("covariates", "exclude", "categorical", "records", "accept"))


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        "cutorch gather",
        description="For a sweep, write FOLDER/sweep.csv: each run's average effects beside the settings "
        "that differ. For a study, write its table and figures.",
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="the output_dir of the sweep or study")
    parser.add_argument("--losses", action="store_true", help="add each run's out-of-fold losses")
    options = parser.parse_args(arguments)
    with console.plain_warnings():
        if not (options.folder / DESIGN).exists():
            gather_sweep(options.folder, options.losses)
        elif options.losses:
            raise InputError(f"--losses is for a sweep, and {options.folder} holds a study. Leave it out.")
        else:
            gather_study(options.folder)


def gather_sweep(folder: Path, with_losses: bool) -> None:
    # By length first, so that job 10 follows job 9.
    runs = sorted(folder.iterdir(), key=lambda run: (len(run.name), run.name))
    runs = [run for run in runs if run.is_dir() and not run.name.startswith(".")]
    finished = [run for run in runs if (run / RECORD).exists() and (run / "average_effects.csv").exists()]
    if not finished:
        raise InputError(f"{folder} has no study, and no folder of a finished run. Give an output_dir.")
    if unfinished := [run.name for run in runs if run not in finished]:
        warn("unfinished", f"Left out, as they hold no results: {', '.join(unfinished)}.")
    configs = {run.name: _flat({"report": asdict(Report())} | read_config(run / RECORD)) for run in finished}
    settings = pd.DataFrame(configs).T.fillna("").drop(columns="output_dir", errors="ignore")
    settings = settings.loc[:, settings.nunique() > 1]
    tables, models = {}, {}
    for run in finished:
        results = _results(run)
        with suppress(InputError):  # Checkpoints are often deleted, to save space.
            models[run.name], summary = checkpoint.read(run / "model.ckpt", {})
            results = marked(results.drop(columns=[*MARKS], errors="ignore"), summary.diagnostics)
        tables[run.name, *settings.loc[run.name]] = results
        if "serious" in results:
            warn(
                "doubtful_model",
                f"Run {run.name} ended with a serious finding ({results['serious'].iloc[0]}), so its numbers "
                "are probably wrong. See its report.html.",
            )
    table = pd.concat(tables, names=["run", *settings]).reset_index()
    if with_losses:
        table = table.join(_losses(models, configs), on="run")
    write_csv(table, folder / "sweep.csv", kind=SWEEP)
    shown = table.to_string(index=False, na_rep="", float_format=f"{{:.{4 + with_losses}g}}".format)
    print(shown, folder / "sweep.csv", sep="\n\n", flush=True)


def _losses(models: dict[str, Model], configs: dict[str, dict[str, str]]) -> pd.DataFrame:
    """Each run's losses, if all can be compared. Else each one's excess over the least of its own group."""
    losses = pd.DataFrame({run: model.losses for run, model in models.items() if model.losses}).T
    if lacking := [run for run in configs if run not in losses.index]:
        warn(
            "no_losses",
            "These runs have no losses, as their model.ckpt is missing, damaged or from an earlier release: "
            f"{', '.join(lacking)}. Run them again to get those.",
        )
    bases = [_basis(models[run], configs[run]) for run in losses.index]
    group = pd.Series([bases.index(basis) for basis in bases], losses.index).rank(method="dense").astype(int)
    if group.nunique() <= 1:
        return losses.add_prefix("loss_")
    why = "Losses compare only runs on the same rows and time grid, with the same floors and modifiers"
    if group.is_unique:
        raise InputError(f"{why}, and no two of these runs are so. Leave out --losses.")
    warn("no_losses", f"{why}. So each is given as its excess over the least in the run's loss_group.")
    excess = (losses - losses.groupby(group).transform("min"))[group.duplicated(keep=False)]
    return group.to_frame("loss_group").join(excess.add_prefix("excess_"))


def _basis(model: Model, config: dict[str, str]) -> object:
    """What two runs must share for their losses to be on one scale."""
    rows = model.coding.fingerprint and (model.coding.fingerprint.rows, model.coding.fingerprint.times)
    settings = {
        key: value
        for key, value in config.items()
        if value and key.startswith(("data.", "numerics.", "modifiers")) and not key.startswith(SAME_LOSS)
    }
    return rows, model.predictor.grid.points.tolist(), settings


def _flat(config: dict, prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = "" if value is None else str(value)
    return flat


def _results(run: Path) -> pd.DataFrame:
    results = pd.read_csv(run / "average_effects.csv", index_col=0)
    if "population" not in results:  # Earlier releases did not say so.
        results["population"] = "all"
    if (run / "truth.csv").exists():
        results = results.join(pd.read_csv(run / "truth.csv", index_col=0)[["truth", "pehe"]])
    return results
