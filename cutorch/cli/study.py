"""`cutorch study`: the paper's simulations. Each replicate is a file, so jobs can share them and resume."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from cutorch import metrics
from cutorch.cli import console
from cutorch.cli.boxes import quantiles
from cutorch.cli.config.models import head_for, head_of, shared_keywords
from cutorch.cli.config.schema import Study
from cutorch.cli.study_results import gather_study
from cutorch.core.errors import DataWarning, InputError
from cutorch.core.estimands import choose_estimands
from cutorch.datasets import simulate
from cutorch.estimator import SurvivalHTE
from cutorch.fitting.plans import LearnerPlan
from cutorch.storage.results import write_csv
from cutorch.storage.runs import marked
from cutorch.storage.studies import claim, replicate_files


def run(study: Study) -> None:
    _check(study)
    folder, design = Path(study.output_dir), asdict(study)
    with console.plain_warnings():
        claim(folder, design)
        share = list(replicate_files(folder, design).items())[study.shard :: study.shards]
        left, stopped = [(unit, path) for unit, path in share if not path.exists()], []
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # Some lack overlap by design.
            for (setting, seed), path in tqdm(left, "Replicates", len(share), initial=len(share) - len(left)):
                try:
                    table = pd.concat(_replicate(study, setting, seed))
                except InputError as error:
                    if not any(finding.serious for finding in error.findings):
                        raise
                    stopped.append(f"Replicate {seed} of {setting}: {error}")
                    continue
                claim(folder, design)  # Another design may have been started at the same moment.
                write_csv(table, path)
        if stopped:
            raise InputError("\n".join([*stopped, "The other replicates are kept, for the next run."]))
        if study.shards == 1:
            gather_study(folder)
        else:
            print(f"Shard {study.shard} is done. When all {study.shards} are, run: cutorch gather {folder}")


def _check(study: Study) -> None:
    """Refuse now what would otherwise fail hours in."""
    if study.trainer.distributed:
        raise InputError("A study's fits are small: run each on one device, and spread them with shards=.")
    if study.replicates < 1:
        raise InputError(f"replicates is {study.replicates}. Give 1 or more.")
    if not 0 <= study.shard < study.shards:
        raise InputError(f"shard is {study.shard} and shards is {study.shards}. Give 0 <= shard < shards.")
    for key in ("settings", "cuts", "learners"):
        if not (names := getattr(study, key)) or len(set(names)) < len(names):
            raise InputError(f"{key} is {names}. Give at least one name, and none twice.")
    choose_estimands(study.estimands, ("1", "2"))
    shared_keywords(study)
    for setting in study.settings:
        plans = _plans(study, setting)
        if not plans:
            raise InputError(
                f"Setting {setting} has nothing to run. With one cause there are only survival and rmst, a "
                "separable effect needs cut aipcw or bj, and learner if needs aipcw."
            )
        for choices in (each for stages in plans.values() for each in stages):
            LearnerPlan.of(**choices)


def _plans(study: Study, setting: str) -> dict[tuple[str, ...], list[dict[str, Any]]]:
    """The second stages that exist, grouped by the estimands that they have here: one fit serves a group."""
    draw = simulate(setting, n=1)
    asked = choose_estimands(study.estimands or [draw.headline], ("1", "2"))
    plans: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for cut, learner in product(study.cuts, study.learners):
        possible = (each for each in asked if not (each.separable and cut.startswith("ipcw")))
        names = tuple(each.name for each in possible if each.name in draw.truth)
        if names and (learner != "if" or cut == "aipcw"):
            head = head_for(learner, head_of(study.head))
            plans.setdefault(names, []).append({"cut": cut, "learner": learner, "head": head})
    return plans


def _replicate(study: Study, setting: str, seed: int) -> Iterator[pd.DataFrame]:
    """Out-of-fold effects against the truth, as in the paper's appendix."""
    draw = simulate(setting, seed, study.n)
    for estimands, stages in _plans(study, setting).items():
        base = SurvivalHTE(
            draw.horizon, estimands=estimands, learner="plugin", seed=seed, **shared_keywords(study)
        )
        roles: dict[str, Any] = {"time": draw.time, "event": draw.event, "treatment": draw.treatment}
        base.fit(draw.X, **roles, censored=0, accept=study.data.accept)
        for choices in stages:
            effects = base.refit(**choices).out_of_fold_effects()
            for target in base.targets_:
                estimate, truth = effects[target.name], draw.truth[target.estimand.name]
                row = {
                    "setting": setting,
                    "replicate": seed,
                    "estimand": target.name,
                    "cut": choices["cut"],
                    "learner": choices["learner"],
                    **metrics.evaluate(estimate, truth, draw.propensity),
                    **quantiles(estimate),
                    **{f"true_{name}": value for name, value in quantiles(truth).items()},
                }
                yield marked(pd.DataFrame([row]), base.diagnostics())
