"""`cutorch train`: config in, files out."""

import logging
import os
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from cutorch.cli import console, sources
from cutorch.cli.boxes import box_plots, quantiles, save
from cutorch.cli.findings import against_truth, findings
from cutorch.cli.models import head_for, head_of, shared_keywords
from cutorch.cli.records import read_config, write_config
from cutorch.cli.schema import Hardware, Train
from cutorch.core.errors import InputError, require
from cutorch.core.settings import check_choice
from cutorch.data import describe, make_cohort
from cutorch.estimator import SurvivalHTE
from cutorch.fitting.plans import LearnerPlan
from cutorch.storage.results import run_folder, write_csv

CHECKPOINTS = ".training"


def run(config: Train) -> None:
    if _leads(config.trainer):
        with console.plain_warnings(), console.progress("cutorch"):
            _lead(config, Path(config.output_dir))
    else:
        with warnings.catch_warnings(action="ignore"):  # They would only repeat those of the first rank.
            _fit(config, _source(config))


def _leads(hardware: Hardware) -> bool:
    """Whether this process writes. Lightning knows its rank only within a fit; the launcher knows now."""
    names = ["RANK"] if "RANK" in os.environ else ["LOCAL_RANK", "NODE_RANK", "SLURM_PROCID"]
    return not hardware.distributed or all(os.environ.get(name, "0") == "0" for name in names)


def _lead(config: Train, folder: Path) -> None:
    with _results(folder, config.overwrite) as staging:
        source = _source(config)
        print(describe(make_cohort(source.frame, **source.roles, propensity=_propensity(config))), flush=True)
        model, learners = _fit(config, source)
        logging.getLogger("cutorch").info("Writing the results")
        truth = None if source.simulation is None else against_truth(model, source.simulation)
        _write(model, source, staging)
        write_config(asdict(config), staging / "config.yaml")
        if truth is not None:
            write_csv(truth, staging / "truth.csv", index=True)
        if learners is not None:
            write_csv(learners, staging / "learners.csv", index=True)
            boxes = {target.name: learners.loc[[target.name]].droplevel(0) for target in model.targets_}
            save(box_plots(boxes, "Out-of-fold effects over patients"), staging / "learners.png")
        written = sorted(folder / file.name for file in staging.iterdir())
    print(f"\n{findings(model, source.time_unit, truth)}\n", *written, sep="\n")


def _write(model: SurvivalHTE, source: sources.Source, folder: Path) -> None:
    model.save(folder / "model.ckpt")
    # Rows that were dropped stay, empty, so that the file lines up with the input.
    effects = model.out_of_fold_effects().reindex(source.ids.index)
    write_csv(pd.concat([source.ids, effects], axis=1), folder / "effects.csv")
    write_csv(model.average_effects(), folder / "average_effects.csv", index=True)
    model.report(folder / "report.html", source.time_unit)


@contextmanager
def _results(folder: Path, overwrite: bool) -> Iterator[Path]:
    """`run_folder`, and no leftovers: of a refused run, of a finished one's training, of a replaced one."""
    new = not folder.exists()
    try:
        with run_folder(folder, overwrite) as staging:
            yield staging
            stale = [name for name in _optional_files(folder) if not (staging / name).exists()]
    except BaseException:
        if new:
            with suppress(OSError):
                folder.rmdir()
        raise
    for name in stale:
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)


def _optional_files(folder: Path) -> list[str]:
    """Those that the earlier run in this folder wrote, by its own account. Others may be the user's."""
    try:
        earlier = read_config(folder / "config.yaml")
        simulated, compared = earlier["data"]["source"] == "simulation", earlier["compare"]
    except (OSError, InputError, KeyError, TypeError):
        return []
    return (["truth.csv"] if simulated else []) + (["learners.csv", "learners.png"] if compared else [])


def _source(config: Train) -> sources.Source:
    source = sources.load(config.data, _propensity(config))
    if not config.horizons:
        raise InputError("Say when to measure the effects, in the units of the time column: horizons=[2,5].")
    return source


def _propensity(config: Train) -> str | float | None:
    """A fraction is a known chance; anything else, such as 2020, names a column."""
    with suppress(ValueError):
        if config.propensity is not None and 0 <= float(config.propensity) <= 1:
            return float(config.propensity)
    return config.propensity


def _fit(config: Train, source: sources.Source) -> tuple[SurvivalHTE, pd.DataFrame | None]:
    """All the training. Under DDP every rank takes part in it."""
    keywords, head = shared_keywords(config), head_of(config.head)
    keywords["trainer"] |= {
        "logger": _logger(config),
        "enable_progress_bar": sys.stderr.isatty(),
        "enable_checkpointing": True,
        "default_root_dir": os.path.join(config.output_dir, CHECKPOINTS),
    }
    for learner in config.compare:
        LearnerPlan.of(config.cut, learner, head_for(learner, head))
    model = SurvivalHTE(
        config.horizons or (),
        estimands=config.estimands,
        cut=config.cut,
        learner=config.learner,
        head=head,
        propensity=_propensity(config),
        intervals=config.intervals,
        seed=config.seed,
        **keywords,
    ).fit(source.frame, **source.roles)
    rows: dict[tuple[object, str], dict[str, float]] = {}
    for learner in config.compare:
        other = model.refit(learner=learner, head=head_for(learner, head), intervals=False)
        effects = other.out_of_fold_effects()
        rows |= {(name, learner): {"mean": each.mean(), **quantiles(each)} for name, each in effects.items()}
    return model, pd.DataFrame(rows).T.rename_axis(["estimand", "learner"]) if rows else None


def _logger(config: Train) -> Any:
    name, folder = config.logger, config.output_dir
    if name is None:
        return False
    check_choice("logger", name, ("csv", "tensorboard", "null"))
    from pytorch_lightning import loggers, utilities

    if not config.trainer.distributed:  # Within another's Slurm job, Lightning takes the task's number.
        utilities.rank_zero_only.rank = 0  # type: ignore[attr-defined]
    if name == "csv":
        return loggers.CSVLogger(folder, "logs")
    require("tensorboard", "cluster", "logger=tensorboard")
    return loggers.TensorBoardLogger(folder, "logs", default_hp_metric=False)
