"""Scoring rows that a model was not trained on, by nuisances that are fitted to them afresh."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cutorch.checks.horizons import check_horizons
from cutorch.core.errors import DataWarning, InputError
from cutorch.core.findings import Findings, noting
from cutorch.data import Cohort, on_horizons
from cutorch.data.design import Need
from cutorch.data.roles.table import COLUMNS
from cutorch.fitting.combinations import modifiers_in
from cutorch.fitting.model import Model
from cutorch.fitting.plans import NuisancePlan
from cutorch.fitting.second_stage import SecondStage, fit_stages
from cutorch.inference.validation import with_own_encoding
from cutorch.screening import checked_cohort


def planned_cohort(X: Any, keywords: Mapping[str, Any], plan: NuisancePlan) -> Cohort:
    """The checked cohort, from the keywords of `SurvivalHTE.fit` and the columns that the nuisances name."""
    given = {
        name: value for name, value in keywords.items() if name not in ("accept", "y") and value is not None
    }
    return checked_cohort(X, **given, propensity=plan.known_propensity, passthrough=plan.passed)


def outside_stage(
    model: Model, X: Any, keywords: Mapping[str, Any], plan: NuisancePlan, findings: Findings
) -> SecondStage:
    targets = model.predictor.targets
    modifiers = modifiers_in(model.encoding, model.settings.get("modifiers"))
    cohort = planned_cohort(X, {**keywords, "like": (model.encoding, model.coding)}, plan)
    horizons = check_horizons(cohort, sorted({target.horizon for target in targets}), findings.accept)
    cohort = on_horizons(cohort, horizons)
    if model.support is not None:
        model.support.warn(cohort.covariates)
    findings.stop()
    return fit_stages(with_own_encoding(cohort), targets, modifiers, model.support, plan, None)[0]


def named_roles(keywords: Mapping[str, Any]) -> dict[str, Any] | None:
    """Those of `fit`'s keywords that find the roles again in another table; None if one was an array."""
    given = {name: keywords[name] for name in COLUMNS if keywords.get(name) is not None}
    named = all(type(each) in (str, int) for each in given.values())
    return given | {"drop_invalid": bool(keywords.get("drop_invalid"))} if named else None


def r_score(model: Model, X: Any, accept: Any, trainer: Mapping[str, Any] | None) -> float:
    """One less the R-loss over that of the best constant, as a mean over the effects.

    The nuisances are the default ones, whatever the model's own were, so all models meet one yardstick.
    """
    if model.roles is None:
        raise InputError(
            "score finds the time, the event and the treatment in X by their names, which this model does "
            "not know. Fit it with every role given as the name of a column."
        )
    model.coding.design.require("score", [Need.ONE_EVENT], "Use validate, which takes the recurrences.")
    own = NuisancePlan.of(model.settings)
    known = own.known_propensity
    defaults = {"hazards": "mt", "propensity": known, "crossfit": None, "numerics": None, "seed": 0}
    plan = replace(NuisancePlan.of(model.settings | defaults | {"trainer": trainer}), columns=own.columns)
    with warnings.catch_warnings(), noting(accept) as findings:
        warnings.simplefilter("ignore", DataWarning)  # `fit` gave them; `validate` gives them for new rows.
        roles = model.roles | {"incomplete": model.coding.incomplete or "unmeasured"}
        stage = outside_stage(model, X, roles, plan, findings)
    cohort = stage.scores.cohort
    effects = model.effects_of(model.inputs.encode(cohort.covariates), cohort.raw)
    problem = stage.yardstick()
    constant = np.broadcast_to(np.average(problem.target, 0, problem.weight), effects.shape)
    return float(np.mean(1 - problem.loss(effects) / problem.loss(constant).clip(min=1e-300)))
