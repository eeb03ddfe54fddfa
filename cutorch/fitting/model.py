"""A fitted model as a checkpoint keeps it: from the user's tables to tables of effects."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target, outcomes_of, targets_of
from cutorch.core.wording import listed
from cutorch.data import Coding, Encoding, as_frame
from cutorch.data.fingerprint import refuse_unlike, unlike_covariates
from cutorch.data.support import Support
from cutorch.fitting.combinations import check_separable, modifiers_in
from cutorch.fitting.plans import NuisancePlan
from cutorch.fitting.players import Players
from cutorch.fitting.predictor import Effects, Predictor
from cutorch.fitting.representation import Representation
from cutorch.fitting.scores import Worlds
from cutorch.heads.regression import Features, Values
from cutorch.heads.stack import StackFit
from cutorch.parallel.devices import plain_kernels


@dataclass(frozen=True)
class Model:
    """It holds no training row.

    Attributes:
        settings: The keywords of `SurvivalHTE` as they were at the fit.
        support: None in a checkpoint of format 1.
        losses, roles: Out-of-fold losses by name, and the roles' columns. None in formats 1 and 2.
    """

    settings: dict[str, Any]
    encoding: Encoding
    coding: Coding
    representation: Representation
    predictor: Predictor
    support: Support | None = None
    losses: dict[str, float] | None = None
    roles: dict[str, Any] | None = None

    @cached_property
    def inputs(self) -> Encoding:
        """Of the covariates that the effects depend on: all, or the chosen modifiers."""
        if self.predictor.features is None:
            return self.encoding
        chosen = modifiers_in(self.encoding, self.settings["modifiers"]) or ()
        return replace(
            self.encoding, covariates=tuple(each for each in self.encoding.covariates if each.name in chosen)
        )

    @property
    def input_representation(self) -> Representation:
        """That of `inputs`. Chosen modifiers are read as they are."""
        return self.representation if self.predictor.features is None else Representation()

    @cached_property
    def _input_support(self) -> Support | None:
        """As far as `inputs` show it."""
        if self.support is None:
            return None
        names = set(self.inputs.names)
        gaps = tuple(gap for gap in self.support.gaps if names.issuperset(gap.names))
        seen = tuple(each for each in self.support.seen if names.issuperset(each.names))
        return replace(self.support, gaps=gaps, seen=seen)

    def effects(self, X: Any) -> pd.DataFrame:
        frame = as_frame(X, self.inputs.names)
        return table_of(self.effects_of(*self._read(frame)), frame.index, self.predictor.targets)

    def effects_of(self, x: Features, raw: pd.DataFrame) -> Values:
        """The effects of patients whose `inputs` are encoded."""
        return self.input_representation.feeding(self.predictor.effects, x, raw)

    def encoded(self, X: Any) -> Tensor:
        """What `Effects` takes."""
        if self.own_columns:
            raise InputError(
                f"Your hazard model reads {listed(self.own_columns)}, which no tensor holds. Give it a table."
            )
        x, raw = self._read(as_frame(X, self.inputs.names))
        return torch.tensor(replace(self.input_representation, views=None).feeding(lambda x, _: x, x, raw))

    @cached_property
    def width(self) -> int:
        """That of `encoded`."""
        return len(self.inputs.features) + sum(each.width for each in self.input_representation.encoders)

    def on_tensors(self) -> Effects:
        return Effects(self.predictor, self.input_representation.views, len(self.inputs.features))

    def means_of(self, x: Features, raw: pd.DataFrame, outcomes: Sequence[Target]) -> Worlds:
        """Each world's value, for patients whose covariates are encoded."""
        return self.representation.feeding(partial(self.predictor.means, outcomes=outcomes), x, raw)

    def intervals(self, X: Any, level: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        frame, targets = as_frame(X, self.inputs.names), self.predictor.targets

        def both(x: Features, raw: pd.DataFrame) -> np.ndarray:
            effects = self.predictor.effects(x, raw)
            return np.stack([self.predictor.std_errors(x, raw, effects), effects], 1)

        errors, effects = self.input_representation.feeding(both, *self._read(frame)).swapaxes(0, 1)
        half = NormalDist().inv_cdf((1 + level) / 2) * errors
        bound = np.maximum([target.bound for target in targets], np.abs(effects))
        lower, upper = (
            table_of((effects + sign * half).clip(-bound, bound), frame.index, targets) for sign in (-1, 1)
        )
        return lower, upper

    def outcomes(self, X: Any) -> pd.DataFrame:
        frame, outcomes = as_frame(X, self.encoding.names), outcomes_of(self.predictor.targets)
        means = self.means_of(self._encoded(self.encoding, frame), self._raw(frame), outcomes)
        arms = self.coding.arms
        names = [f"{each.name}_{world}" for each in outcomes for world in _world_labels(each, arms)]
        return pd.DataFrame(means.swapaxes(1, 2).reshape(len(frame), len(names)), frame.index, names)

    def curves(self, X: Any, estimand: str, times: Any) -> tuple[pd.DataFrame, ...]:
        frame, times = as_frame(X, self.encoding.names), self._times(times)
        curves = self.means_of(
            self._encoded(self.encoding, frame), self._raw(frame), self._curve(estimand, times)
        )
        return tuple(pd.DataFrame(world, frame.index, times) for world in curves.swapaxes(0, 1))

    def bands(self, X: Any, estimand: str, times: Any, level: float) -> list[pd.DataFrame]:
        """Each lower bound, then its upper. They hold for the whole grid, whichever times are asked for."""
        frame, times = as_frame(X, self.encoding.names), self._times(times)
        whole = np.union1d(self.predictor.grid.points, times)
        curve, asked = self._curve(estimand, whole), np.searchsorted(whole, times)

        def at_times(x: Features, raw: pd.DataFrame) -> np.ndarray:
            return self.predictor.bands(x, raw, curve, level)[..., asked]

        bands = self.representation.feeding(at_times, self._encoded(self.encoding, frame), self._raw(frame))
        return [pd.DataFrame(end, frame.index, times) for band in np.moveaxis(bands, 0, 2) for end in band]

    def _times(self, times: Any) -> pd.Index:
        points = self.predictor.grid.points
        given = np.atleast_1d(points if times is None else times)
        valid = given.ndim == 1 and given.size and given.dtype.kind in "iuf"
        if not valid or not ((points[0] <= given) & (given <= points[-1])).all():
            raise InputError(
                f"times is {times!r}. Give numbers from {points[0]:g} to the last horizon, {points[-1]:g}: "
                "the model knows nothing of other times."
            )
        return pd.Index(given.astype(float), name="time")

    def _curve(self, estimand: str, times: Iterable[float]) -> tuple[Target, ...]:
        estimands = self.coding.design.outcome.estimands([estimand], self.coding)
        check_separable(estimands, self.coding.design)
        return targets_of(estimands, list(times), self.coding.landmark)

    @property
    def own_columns(self) -> tuple[str, ...]:
        """Those that the effects depend on through the user's own hazards."""
        return NuisancePlan.of(self.settings).columns if self.predictor.features is None else ()

    def players(self, *frames: pd.DataFrame) -> Players:
        """The rows of these tables, one after another."""
        x, raw = zip(*map(self._read, frames), strict=True)
        return self.players_of(np.vstack(x), pd.concat(raw))

    def players_of(self, x: Features, raw: pd.DataFrame, encoded: list[Features] | None = None) -> Players:
        """The same for patients whose `inputs` are encoded, and whose encoders' columns may be known.

        A cell of the `own_columns` is coded as its row's number.
        """
        encoding, own, predictor = self.inputs, self.own_columns, self.predictor
        encoders = self.input_representation.encoders
        plain = replace(self.input_representation, encoders=[])
        with plain_kernels():
            blocks = list(encoded) if encoded and encoders else [encoder(raw) for encoder in encoders]
        blocks += [np.arange(len(x), dtype=np.float32)[:, None]] * len(own)
        read_by = {column: each.name for each in encoders for column in each.columns}
        further = [*(each.name for each in encoders), *(read_by.get(each, each) for each in own)]
        names = (*encoding.names, *dict.fromkeys(further))
        places = [names.index(each, len(encoding.names)) for each in further]
        owner = np.r_[encoding.sources, np.repeat(places, np.array([each.shape[1] for each in blocks], int))]

        def predict(coded: Features) -> np.ndarray:
            features, columns, cells = np.split(coded, [x.shape[1], coded.shape[1] - len(own)], axis=1)
            taken = {name: raw[name].array[at.astype(int)] for name, at in zip(own, cells.T, strict=True)}
            table = pd.DataFrame(taken, pd.RangeIndex(len(coded)))
            with plain_kernels():
                return predictor.effects(np.hstack([plain(features, table), columns]), table)

        return Players(names, owner.astype(int), np.hstack([x, *blocks]), predict)

    def supported(self, X: Any) -> pd.Series:
        if self._input_support is None:
            raise InputError(
                "This checkpoint predates supported(), and does not say which patients its training data "
                "held. Fit the model again."
            )
        return self.like_training(X)

    def like_training(self, X: Any) -> pd.Series:
        """`supported`, as far as this model can tell: one of format 1 knows of no gap between its arms."""
        frame = as_frame(X, self.inputs.names)
        covariates = self.inputs.clean(frame)
        other_kind = any(unlike_covariates(covariates, self.inputs, self.coding.fingerprint))
        held = (self._input_support or Support((), ())).holds(covariates) & (not other_kind)
        given = [covariates.notna().any(axis=1).to_numpy()] if self.inputs.names else []
        for encoder in self.input_representation.encoders:
            with plain_kernels():
                alike, present = encoder.supported(self._raw(frame))
            held, given = held & alike, [*given, present]
        known = np.any(given, 0) if given else True
        return pd.Series(held & known, covariates.index, name="supported")

    def stack_weights(self) -> pd.DataFrame:
        learner, arms = self.predictor.learner, self.coding.arms
        weights = {
            part: (fit.weights[-1], fit.names)
            for part, fit in learner.fits.items()
            if isinstance(fit, StackFit)
        }
        if not weights:
            raise InputError(
                "This model's head is no stack, so it has no weights. Use head='stack' or a list."
            )
        names = pd.Index([each.name for each in outcomes_of(self.predictor.targets)], name="estimand")
        # With several arms, one regression has a column for each; or each has a regression of its own.
        blocks = [
            pd.DataFrame(block, names, heads, copy=True)
            for values, heads in weights.values()
            for block in values.reshape(-1, len(names), len(heads))
        ]
        if len(blocks) == 1:
            return blocks[0]
        return pd.concat(blocks, keys=list(weights) if len(arms) == 2 else arms, names=["arm"])

    def _read(self, frame: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
        """What the predictor takes. Over chosen modifiers it needs no hazards, nor their columns."""
        raw = self._raw(frame) if self.predictor.features is None else frame[[]]
        return self._encoded(self.inputs, frame), raw

    def _encoded(self, encoding: Encoding, frame: pd.DataFrame) -> np.ndarray:
        columns = encoding.columns(frame)
        refuse_unlike(columns, encoding, self.coding.fingerprint)
        encoding.warn_if_new(columns)
        if (support := self._input_support) is not None and support.gaps:
            support.warn(
                pd.concat({name: columns[name] for gap in support.gaps for name in gap.names}, axis=1)
            )
        return encoding.encode(columns, len(frame))

    def _raw(self, frame: pd.DataFrame) -> pd.DataFrame:
        return self.encoding.raw(frame, NuisancePlan.of(self.settings).passed)


def _world_labels(outcome: Target, arms: Sequence[str]) -> Sequence[str]:
    """The arms; for a separable effect, those that act on the cause and on the other causes."""
    names = ("control", "treated") if len(arms) == 2 else arms
    if outcome.estimand.separable:
        return [f"{names[own]}_{names[others]}" for own, others in outcome.estimand.worlds]
    return names


def table_of(values: np.ndarray, index: pd.Index, targets: Sequence[Target]) -> pd.DataFrame:
    return pd.DataFrame(values.astype(float), index, [target.name for target in targets])
