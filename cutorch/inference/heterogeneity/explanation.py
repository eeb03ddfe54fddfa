"""Why this patient? A predicted effect, split among the covariates and encoders by Shapley values.

It describes the model. A share is no evidence that the covariate changes the effect, still less that
changing the covariate would.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special
from tqdm import tqdm

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target
from cutorch.core.settings import check_choice
from cutorch.core.wording import listed
from cutorch.data import Encoding, as_frame
from cutorch.data.covariates.category import Category
from cutorch.data.covariates.numeric import Numeric
from cutorch.fitting.model import Model
from cutorch.stats.arrays import sample_of
from cutorch.stats.shapley import shapley_values

BASE = "base"
CAVEAT = "The shares describe the model, and are no evidence of cause."
PREDICTIONS = 8192  # For each patient, against a background of real ones.
STAND_INS, AGAINST_STAND_INS = 32, 512  # They are spread evenly, so fewer predictions serve.
FEWEST_BACKGROUND = 8  # A wide table has room for fewer rows, but is given so many.


def find_target(targets: Sequence[Target], estimand: str) -> Target:
    known = {each.name: each for each in targets}
    check_choice("estimand", estimand, known)
    return known[estimand]


def explanations(
    model: Model, X: Any, estimands: Sequence[str], background: Any = None
) -> list[pd.DataFrame]:
    """A table for each estimand, from one set of predictions."""
    targets = model.predictor.targets
    columns = [targets.index(find_target(targets, each)) for each in estimands]
    frame = as_frame(X, model.inputs.names)
    if not len(frame):
        encoders = model.input_representation.encoders
        names = _columns([*model.inputs.names, *(encoder.name for encoder in encoders), *model.own_columns])
        return [pd.DataFrame(None, frame.index, names, float) for _ in columns]
    if background is None:
        if model.own_columns:
            raise InputError(
                f"Your hazard model reads {listed(model.own_columns)}, whose usual values the model does not "
                "know. Give some patients to compare with, as background=."
            )
        players = model.players(frame)
        size, budget = min(_room(len(players.names)), STAND_INS), AGAINST_STAND_INS
        others = np.zeros((size, len(players.owner)), np.float32)  # An encoder's columns have the mean 0.
        others[:, : len(model.inputs.features)] = stand_ins(model.inputs, size)
    else:
        given = as_frame(background, model.inputs.names)
        if not len(given):
            raise InputError("background has no rows. Give some patients to compare with, or leave it out.")
        size = _room(len(model.inputs.names) + len(model.input_representation.encoders))
        players = model.players(frame, given.iloc[sample_of(len(given), size)])
        others, budget = players.rows[len(frame) :], PREDICTIONS
    shares = np.empty((len(frame), 1 + len(players.names), len(targets)))
    shown = tqdm(shares, "Explaining", leave=False, delay=2, disable=None)
    for row, own in zip(shown, players.rows, strict=False):
        game = partial(players.mixed, own=own, others=others)
        row[0], row[1:] = shapley_values(game, len(players.names), len(others), budget)
    return [pd.DataFrame(shares[..., column], frame.index, _columns(players.names)) for column in columns]


def _columns(players: Sequence[str]) -> list[str]:
    return [BASE, *(f"{name} (covariate)" if name == BASE else name for name in players)]


def _room(players: int) -> int:
    """The background rows that can each have one order of the players, walked both ways."""
    return max(PREDICTIONS // (2 * players + 2), FEWEST_BACKGROUND)


def stand_ins(encoding: Encoding, size: int) -> Float[np.ndarray, "row feature"]:
    """Encoded patients who are like the cohort in each covariate alone: a Latin hypercube.

    They come from the encoding, which a checkpoint of any format holds, and so from no training row.
    """
    random, columns = np.random.default_rng(0), {}
    for each in encoding.covariates:
        known = max(1, round(size * (1 - each.missing)))
        places = (np.arange(known) + 0.5) / known
        if isinstance(each, Category):
            codes = np.searchsorted(np.cumsum(each.shares), places)
            values = pd.Series(pd.Categorical.from_codes(codes, pd.Index(each.levels)))
        else:
            values = pd.Series(_numbers(each, places))
        columns[each.name] = values.reindex(random.permutation(size)).reset_index(drop=True)
    return encoding.encode(pd.DataFrame(columns, pd.RangeIndex(size)))


def _numbers(number: Numeric, places: np.ndarray) -> np.ndarray:
    """Quantiles of the beta law with the feature's range, mean and variance. A flag's has just two values."""
    if not number.width:
        return np.full(len(places), number.lowest)
    values = number.spaced(257)
    feature = np.empty((len(values), 1))
    number.encode(pd.Series(values), feature)
    low, high = feature[[0, -1], 0]
    mean, size = np.clip(-low / (high - low), 1e-6, 1 - 1e-6), max(-low * high - 1, 1e-3)
    shares = special.betaincinv(mean * size, (1 - mean) * size, places) if size > 1e-3 else places > 1 - mean
    return np.interp(low + (high - low) * shares, feature[:, 0], values)
