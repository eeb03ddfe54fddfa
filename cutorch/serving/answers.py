"""One patient's answer, as plain data. The page and the endpoint both give this."""

import threading
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core.estimands import Target
from cutorch.core.findings import noting
from cutorch.estimator import SurvivalHTE
from cutorch.fitting.uncertainty import NoPosteriorError
from cutorch.inference.average.scales import probability_of
from cutorch.inference.heterogeneity.explanation import BASE

TIMES = 41  # On a curve.
SIGNIFICANT = 0.05

_NUMBERS = {"type": "array", "items": {"type": "number"}}
_BY_NAME = {"type": "object", "additionalProperties": {"type": "number"}}
_ENDS = ("estimate", "lower", "upper")
SCHEMA = {
    "type": "object",
    "required": ["supported", "notes"],
    "properties": {
        "supported": {"type": "boolean", "description": "If false, the answer has no number."},
        "notes": {"type": "array", "items": {"type": "string"}},
        "outcomes": _BY_NAME | {"description": "As predict_outcomes."},
        "effects": {"type": "object", "additionalProperties": _BY_NAME, "description": "With 95% intervals."},
        "effect": {"type": "string", "description": "The one that the rest is about: ?effect=NAME."},
        "heterogeneity": {"type": ["boolean", "null"], "description": "Whether the cohort showed any in it."},
        "times": _NUMBERS,
        "curves": {"type": "array", "items": {"type": "object", "additionalProperties": _NUMBERS}},
        "why": _BY_NAME | {"description": "As explain."},
    },
}

_ONE_AT_A_TIME = threading.Lock()  # Python's filters of warnings are shared by all threads.


def answer(model: SurvivalHTE, patient: pd.DataFrame, target: Target) -> dict[str, Any]:
    """Its warnings are returned, and never printed: they may quote the patient's values."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"), noting() as findings:
        found = _numbers(model, patient, target)
        findings.stop()
        supported = bool(model._model.like_training(patient).iloc[0])
    notes = list(dict.fromkeys(each.text for each in findings.found))
    return {"supported": supported, "notes": notes} | (found if supported else {})


def _numbers(model: SurvivalHTE, patient: pd.DataFrame, target: Target) -> dict[str, Any]:
    name, times = probability_of(target).estimand.name, np.linspace(target.origin, target.horizon, TIMES)
    effects, curves = (
        [model.predict(patient)],
        [[each] for each in model.predict_curves(patient, name, times)],
    )
    with suppress(NoPosteriorError):
        effects += model.predict_interval(patient)
        curves = [
            [*own, *band] for own, band in zip(curves, model.curve_bands(patient, name, times), strict=False)
        ]
    p_value = model.summary_.heterogeneity.get(target.name)
    return {
        "outcomes": model.predict_outcomes(patient).iloc[0].to_dict(),
        "effects": pd.concat(effects).set_axis(_ENDS[: len(effects)]).to_dict(),
        "effect": target.name,
        "heterogeneity": None if p_value is None else bool(p_value < SIGNIFICANT),
        "times": times.tolist(),
        "curves": [
            {end: each.iloc[0].tolist() for end, each in zip(_ENDS, own, strict=False)} for own in curves
        ],
        "why": model.explain(patient, target.name).iloc[0].to_dict(),
    }


def leading_shares(why: Mapping[str, float], most: int) -> list[tuple[str, float]]:
    shares = (item for item in why.items() if item[0] != BASE)
    return sorted(shares, key=lambda item: -abs(item[1]))[:most]
