"""`cutorch train`: config in, files out."""

import logging
import os
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cutorch.cli import console
from cutorch.cli.boxes import box_plots, quantiles, save
from cutorch.cli.config import inputs, sources
from cutorch.cli.config.models import encoders_of, head_for, head_of, shared_keywords, with_own
from cutorch.cli.config.reporting import PAGE, WORD, report_keywords, request_of
from cutorch.cli.config.schema import Train
from cutorch.cli.findings import against_truth, findings, has_truth
from cutorch.core.atomic import new_folder
from cutorch.core.errors import InputError, MissingExtraError, require
from cutorch.core.findings import noting
from cutorch.core.settings import check_choice
from cutorch.data import Cohort
from cutorch.estimator import SurvivalHTE
from cutorch.fitting.plans import LearnerPlan
from cutorch.parallel import lifeline, ranks
from cutorch.parallel.devices import check_gpu
from cutorch.report.request import Request
from cutorch.report.writing import write_report
from cutorch.storage import runs
from cutorch.storage.results import RECORD, replacing, set_aside, write_csv

CHECKPOINTS = ".training"


def run(config: Train) -> None:
    main, trainer = sys.modules["__main__"], asdict(config.trainer)
    if config.trainer.distributed and main.__spec__ and main.__spec__.name == "__main__":
        # On Windows the command is a zip archive, which Lightning would try to run as `-m __main__`.
        main.__spec__, sys.argv[0] = None, os.path.dirname(main.__file__ or "")
    if config.trainer.accelerator != "auto":  # The fit itself warns of an idle GPU.
        check_gpu(trainer)
    rank, config = ranks.together(partial(_joined, config), trainer)
    if rank == 0:
        with console.plain_warnings(), console.progress("cutorch"):
            _lead(config, Path(config.output_dir))
    else:  # The first rank meets the same warnings and refusals, and tells the user.
        told = (InputError, MissingExtraError) if lifeline.is_led() else ()
        with warnings.catch_warnings(action="ignore"), redirect_stdout(None), suppress(*told):
            _fit(config)


def _joined(config: Train) -> tuple[int, Train]:
    """This rank's number, and the config with the first rank's folder, which the clock may have named."""
    return ranks.RANK.get().number, replace(config, output_dir=ranks.of_first(config.output_dir))


def _lead(config: Train, folder: Path) -> None:
    with _working_in(folder, config):
        source, model, request, learners = _fit(config)
        simulation = source.simulation if has_truth(model, source.simulation) else None
        logging.getLogger("cutorch").info("Writing the results")
        own = partial(runs.replaceable_files, asdict(config))
        with noting(config.data.accept) as later, replacing(folder, own) as staging:
            table = findings(model, request, simulation)
            _report(config, model, source.time_unit, staging)
            later.stop()
            truth = simulation and against_truth(model, simulation)
            _write(model, source, {"truth": truth, "learners": learners}, staging)
            runs.write_config(asdict(config), staging / RECORD)
            written = sorted(folder / file.name for file in staging.iterdir())
    print(f"\n{table}\n", *written, sep="\n", flush=True)


def _report(config: Train, model: SurvivalHTE, time_unit: str | None, folder: Path) -> None:
    keywords = report_keywords(config.report)
    if config.report.docx:  # From one pass over the rows.
        paths = [folder / PAGE, folder / WORD]
        write_report(model._fitted("report"), model.summary_, paths, time_unit, **keywords)
    else:
        model.report(folder / PAGE, time_unit, **keywords)


def _write(model: SurvivalHTE, source: sources.Source, summaries: dict[str, Any], folder: Path) -> None:
    model.save(folder / "model.ckpt")
    diagnostics, landmark = model.diagnostics(), model.coding_.landmark
    # Rows that were dropped stay, empty, so that the file lines up with the input.
    effects = model.out_of_fold_effects().reindex(source.ids.index)
    write_csv(runs.marked(pd.concat([source.ids, effects], axis=1), diagnostics), folder / "effects.csv")
    population = f"all who were event-free at {landmark:g}" if landmark else "all"
    for name, table in (summaries | {"average_effects": model.average_effects()}).items():
        if table is not None:
            labelled = runs.marked(table.assign(population=population), diagnostics)
            write_csv(labelled, folder / f"{name}.csv", index=True)
    if (learners := summaries["learners"]) is not None:
        boxes = {target.name: learners.loc[[target.name]].droplevel(0) for target in model.targets_}
        figure = box_plots(boxes, "Out-of-fold effects over patients")
        save(figure, folder / "learners.png", diagnostics.accepted)


@contextmanager
def _working_in(folder: Path, config: Train) -> Iterator[None]:
    """Refuse a folder that cannot take the results. Leave no empty folder, and no finished run's training."""
    new, earlier = not folder.exists(), runs.replaceable_files(asdict(config))
    try:
        new_folder(folder, ".partial-").rmdir()
        yield
    except InputError as error:
        if any(finding.serious for finding in error.findings):
            if any(folder.glob(f"{CHECKPOINTS}/*.ckpt")):
                error.add_note(f"With data.accept and output_dir={folder}, what was trained is resumed.")
            if earlier := earlier and runs.earlier_files(folder):
                error.add_note(f"The results of the earlier run were moved to {set_aside(folder, earlier)}.")
        elif earlier:
            error.add_note(f"The results in {folder} are still those of the earlier run.")
        raise
    else:
        shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)
    finally:
        if new:
            with suppress(OSError):
                folder.rmdir()


def _fit(config: Train) -> tuple[sources.Source, SurvivalHTE, Request, pd.DataFrame | None]:
    """All that the ranks share: the fit, whose findings include the reader's, and `compare`."""
    requests: list[Request] = []

    def before_training(cohort: Cohort) -> None:
        print(inputs.described(cohort, source.encoded), flush=True)
        requests.append(request_of(config, cohort, config.horizons or (), source.time_unit))

    with noting(config.data.accept):
        source = sources.load(config)
        if not config.horizons:
            raise InputError(
                "Say when to measure the effects, in the units of the time column: horizons=[2,5]. "
                "`cutorch check` with the same settings suggests some."
            )
        model = _estimator(config)._fit(source.frame, source.keywords, before_training)
    with noting(config.data.accept) as later:
        learners = _compared(config, model)
    later.stop()
    return source, model, requests[0], learners


def _estimator(config: Train) -> SurvivalHTE:
    keywords, head = shared_keywords(config, config.seed), _head(config)
    keywords["trainer"] |= {
        "logger": _logger(config),
        "enable_progress_bar": sys.stderr.isatty(),
        "enable_checkpointing": True,
        "default_root_dir": os.path.join(config.output_dir, CHECKPOINTS),
    }
    for learner in config.compare:
        LearnerPlan.of(config.cut, learner, head_for(learner, head))
    known = sources.propensity_of(config.propensity)
    return SurvivalHTE(
        config.horizons or (),
        estimands=config.estimands,
        cut=config.cut,
        learner=config.learner,
        head=head,
        propensity=with_own("propensity", config.propensity, config.seed) if known is None else known,
        intervals=config.intervals,
        modifiers=config.modifiers,
        seed=config.seed,
        encoders=encoders_of(config.encoders, config.seed) or None,
        **keywords,
    )


def _head(config: Train) -> Any:
    return head_of(with_own("head", config.head, config.seed))


def _compared(config: Train, model: SurvivalHTE) -> pd.DataFrame | None:
    head = _head(config)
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
    if isinstance(name, dict) and inputs.OWN in name:
        return with_own("logger", name, config.seed)
    check_choice("logger", name, ("csv", "tensorboard", "null"))
    from pytorch_lightning import loggers, utilities

    if not config.trainer.distributed:  # Within another's Slurm job, Lightning takes the task's number.
        utilities.rank_zero_only.rank = 0  # type: ignore[attr-defined]
    if name == "csv":
        return loggers.CSVLogger(folder, "logs")
    require("tensorboard", "cluster", "logger=tensorboard")
    return loggers.TensorBoardLogger(folder, "logs", default_hp_metric=False)
