"""`cutorch train`: config in, files out."""

import logging
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cutorch.cli import console
from cutorch.cli.boxes import box_plots, quantiles, save
from cutorch.cli.config import inputs, sources
from cutorch.cli.config.models import encoders_of, head_for, head_of, shared_keywords
from cutorch.cli.config.reporting import PAGE, WORD, report_keywords, request_of
from cutorch.cli.config.schema import Train
from cutorch.cli.config.stored import read_config, write_config
from cutorch.cli.findings import against_truth, findings, has_truth
from cutorch.core.atomic import writing_to
from cutorch.core.errors import InputError, MissingExtraError, require
from cutorch.core.findings import noting
from cutorch.core.settings import check_choice
from cutorch.data import Cohort
from cutorch.estimator import SurvivalHTE
from cutorch.fitting.plans import LearnerPlan
from cutorch.parallel import lifeline, ranks
from cutorch.parallel.devices import check_gpu, forks
from cutorch.report.formats.files import CONTENTS, listed_in
from cutorch.report.outline import outline
from cutorch.report.request import Request, export_folder
from cutorch.report.results import Results
from cutorch.report.writing import write_report
from cutorch.storage.results import RECORD, check_folder, run_folder, write_csv

CHECKPOINTS = ".training"


class Fitted(NamedTuple):
    source: sources.Source
    model: SurvivalHTE
    request: Request


def run(config: Train) -> None:
    if _is_first_rank(config):
        with console.plain_warnings(), console.progress("cutorch"):
            _lead(config, Path(config.output_dir))
    else:
        # The first rank meets the same warnings and refusals, and tells the user.
        told = (InputError, MissingExtraError) if lifeline.is_led() else ()
        with warnings.catch_warnings(action="ignore"), suppress(*told):
            _follow(config)


def _is_first_rank(config: Train) -> bool:
    """Lightning knows a rank's number only within a fit; the environment knows it now."""
    names = ["RANK"] if "RANK" in os.environ else ["LOCAL_RANK", "NODE_RANK", "SLURM_PROCID"]
    return not config.trainer.distributed or all(os.environ.get(name, "0") == "0" for name in names)


def _follow(config: Train) -> None:
    """Another rank's part: its share of the fit and of the report's passes over the rows."""
    _, model, request = _fit(config, lambda description: None)
    _compared(config, model)
    _among_ranks(config, lambda: outline(Results.of(model._fitted("report"), model.summary_, request)))


def _among_ranks(config: Train, work: Callable[[], object]) -> None:
    """Forked or spawned ranks live for one fit only, and take no part."""
    trainer = asdict(config.trainer)
    if forks(trainer) or "spawn" in config.trainer.strategy:
        work()
    else:
        ranks.together(work, trainer)


def _lead(config: Train, folder: Path) -> None:
    with _working_in(folder, config.overwrite):
        source, model, request = _fit(config, partial(print, flush=True))
        learners = _compared(config, model)
        logging.getLogger("cutorch").info("Writing the results")
        simulation = source.simulation if has_truth(model, source.simulation) else None
        table = findings(model, request, simulation)
        with run_folder(folder, config.overwrite, partial(_optional_files, folder)) as staging:
            _among_ranks(config, partial(_report, config, model, source.time_unit, staging))
            _write(model, source, staging)
            write_config(asdict(config), staging / RECORD)
            if simulation is not None:
                write_csv(against_truth(model, simulation), staging / "truth.csv", index=True)
            if learners is not None:
                write_csv(learners, staging / "learners.csv", index=True)
                boxes = {target.name: learners.loc[[target.name]].droplevel(0) for target in model.targets_}
                save(box_plots(boxes, "Out-of-fold effects over patients"), staging / "learners.png")
            written = sorted(folder / file.name for file in staging.iterdir())
    print(f"\n{table}\n", *written, sep="\n", flush=True)
    diagnostics = model.diagnostics()
    for finding in diagnostics.findings:
        if finding.key in diagnostics.serious:  # Once more, where they cannot scroll out of sight.
            print(f"\nWarning: {finding.announcement}", file=sys.stderr)


def _report(config: Train, model: SurvivalHTE, time_unit: str | None, folder: Path) -> None:
    keywords = report_keywords(config.report)
    if config.report.docx:  # From one pass over the rows, which is all that the other ranks join.
        paths = [folder / PAGE, folder / WORD]
        write_report(model._fitted("report"), model.summary_, paths, time_unit, **keywords)
    else:
        model.report(folder / PAGE, time_unit, **keywords)


def _write(model: SurvivalHTE, source: sources.Source, folder: Path) -> None:
    model.save(folder / "model.ckpt")
    # Rows that were dropped stay, empty, so that the file lines up with the input.
    effects = model.out_of_fold_effects().reindex(source.ids.index)
    write_csv(pd.concat([source.ids, effects], axis=1), folder / "effects.csv")
    write_csv(model.average_effects(), folder / "average_effects.csv", index=True)


@contextmanager
def _working_in(folder: Path, overwrite: bool) -> Iterator[None]:
    """Refuse a folder that cannot take the results. Leave no empty folder, and no finished run's training."""
    new = not folder.exists()
    try:
        check_folder(folder, overwrite)
        with writing_to(folder):
            tempfile.TemporaryFile(dir=folder).close()
        yield
    except BaseException:
        if new:
            with suppress(OSError):
                folder.rmdir()
        raise
    shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)


def _optional_files(folder: Path) -> list[Path]:
    """Those that the earlier run in this folder wrote, by its own account. Others may be the user's."""
    try:
        earlier = read_config(folder / RECORD)
        simulated, compared = earlier["data"]["source"] == "simulation", earlier["compare"]
        word = "docx" in earlier.get("report", ()) and earlier["report"]["docx"]
    except (OSError, InputError, KeyError, TypeError):
        return []
    names = (["truth.csv"] if simulated else []) + (["learners.csv", "learners.png"] if compared else [])
    names += [WORD] if word else []
    export = export_folder(folder / PAGE)
    listed = listed_in(export)
    exported = [each for each in export.iterdir() if each.name in {CONTENTS, *listed}] if listed else []
    return [*(folder / name for name in names), *exported]


def _fit(config: Train, show: Callable[[str], None]) -> Fitted:
    """Under DDP every rank takes part in it. The reader's warnings join the fit's own list."""
    _start_ranks(config)
    with noting(config.data.accept):
        source = sources.load(config)
        if not config.horizons:
            raise InputError(
                "Say when to measure the effects, in the units of the time column: horizons=[2,5]. "
                "`cutorch check` with the same settings suggests some."
            )
        requests = []

        def before_training(cohort: Cohort) -> None:
            show(inputs.described(cohort, source.encoded))
            requests.append(request_of(config, cohort, config.horizons or (), source.time_unit))

        model = _estimator(config)._fit(source.frame, source.keywords, before_training)
    return Fitted(source, model, requests[0])


def _start_ranks(config: Train) -> None:
    """Before the data are read, so that all ranks read at once."""
    main = sys.modules["__main__"]
    if config.trainer.distributed and main.__spec__ and main.__spec__.name == "__main__":
        # On Windows the command is a zip archive, which Lightning would try to run as `-m __main__`.
        main.__spec__, sys.argv[0] = None, os.path.dirname(main.__file__ or "")
    if config.trainer.accelerator != "auto":  # The fit itself warns of an idle GPU.
        check_gpu(asdict(config.trainer))
    _among_ranks(config, lambda: None)


def _estimator(config: Train) -> SurvivalHTE:
    keywords, head = shared_keywords(config), head_of(config.head)
    keywords["trainer"] |= {
        "logger": _logger(config),
        "enable_progress_bar": sys.stderr.isatty(),
        "enable_checkpointing": True,
        "default_root_dir": os.path.join(config.output_dir, CHECKPOINTS),
    }
    for learner in config.compare:
        LearnerPlan.of(config.cut, learner, head_for(learner, head))
    return SurvivalHTE(
        config.horizons or (),
        estimands=config.estimands,
        cut=config.cut,
        learner=config.learner,
        head=head,
        propensity=sources.propensity_of(config.propensity),
        intervals=config.intervals,
        modifiers=config.modifiers,
        seed=config.seed,
        encoders=encoders_of(config.encoders, config.seed) or None,
        **keywords,
    )


def _compared(config: Train, model: SurvivalHTE) -> pd.DataFrame | None:
    head = head_of(config.head)
    rows: dict[tuple[object, str], dict[str, float]] = {}
    for learner in config.compare:
        other = model.refit(learner=learner, head=head_for(learner, head), intervals=False)
        effects = other.out_of_fold_effects()
        rows |= {(name, learner): {"mean": each.mean(), **quantiles(each)} for name, each in effects.items()}
    return pd.DataFrame(rows).T.rename_axis(["estimand", "learner"]) if rows else None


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
