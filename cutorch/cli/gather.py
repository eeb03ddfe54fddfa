"""`cutorch gather`: one table from the runs of a sweep, or from the jobs of a study."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from cutorch.cli import console
from cutorch.cli.config.schema import Report
from cutorch.cli.config.stored import read_config
from cutorch.cli.study_results import DESIGN, gather_study
from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.storage import checkpoint
from cutorch.storage.results import RECORD, write_csv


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
    settings = _differences([read_config(run / RECORD) for run in finished])
    tables = {(run.name, *row): _results(run) for run, row in zip(finished, settings.to_numpy(), strict=True)}
    table = pd.concat(tables, names=["run", *settings]).reset_index()
    losses, serious = {}, {}
    for run in finished:
        with suppress(InputError):  # Checkpoints are often deleted, to save space.
            model, summary = checkpoint.read(run / "model.ckpt")
            losses[run.name], serious[run] = model.losses, summary.diagnostics.serious
    if with_losses:
        table = table.join(pd.DataFrame([losses.get(run) or {} for run in table["run"]]).add_prefix("loss_"))
    write_csv(table, folder / "sweep.csv")
    shown = table.to_string(index=False, float_format="{:.5g}".format if with_losses else "{:.4g}".format)
    print(shown, folder / "sweep.csv", sep="\n\n", flush=True)
    if with_losses and (lacking := [run.name for run in finished if not losses.get(run.name)]):
        warn(
            "no_losses",
            "These runs have no losses, as their model.ckpt is missing, damaged or from an earlier release: "
            f"{', '.join(lacking)}. Run them again to get those.",
        )
    for run, keys in serious.items():
        if keys:
            warn(
                "doubtful_model",
                f"Run {run.name} ended with a serious warning ({', '.join(keys)}), so its numbers are "
                f"probably wrong. See {run / 'report.html'}.",
            )


def _differences(configs: list[dict]) -> pd.DataFrame:
    """The settings that are not the same in all runs, as text."""
    flat = pd.DataFrame([_flat({"report": asdict(Report())} | config) for config in configs]).fillna("")
    flat = flat.drop(columns="output_dir", errors="ignore")
    return flat.loc[:, flat.nunique() > 1]


def _flat(config: dict, prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = "" if value is None else str(value)
    return flat


def _results(run: Path) -> pd.DataFrame:
    paths = [path for name in ("average_effects.csv", "truth.csv") if (path := run / name).exists()]
    return pd.concat([pd.read_csv(path, index_col=0) for path in paths], axis=1)
