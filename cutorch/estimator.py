"""SurvivalHTE: the one place that knows the order of the steps."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from cutorch.analysis import Analysis, summarise
from cutorch.core.errors import InputError
from cutorch.core.estimands import Target, choose_estimands, targets_of
from cutorch.core.settings import CrossFit, Numerics
from cutorch.data import Cohort, as_frame, check_horizons, find_column, make_cohort
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.plans import LearnerPlan, NuisancePlan, combinations, in_words
from cutorch.fitting.predictor import Predictor
from cutorch.fitting.second_stage import SecondStage
from cutorch.heads.stack import StackFit
from cutorch.inference.sampling import check_level
from cutorch.storage import checkpoint

FITTED = (
    "encoding_",
    "coding_",
    "targets_",
    "summary_",
    "_predictor",
    "_workbench",
    "_evidence",
    "_fitted_params",
)


class SurvivalHTE(Analysis, BaseEstimator):
    """Each patient's treatment effect on a censored time to event, treated minus control.

    The effects are causal if the covariates hold every confounder, either treatment is possible for
    everyone, and censoring is independent of the outcome given treatment and covariates.

    Args:
        horizons: The times at which effects are wanted, in the units of `time`.
        estimands: Their names. None gives `survival` and `rmst`, and with competing risks each `cif_j`
            and `rmtl_j`. Separable effects need an added assumption, and come on request.
        cut: The transformation: "aipcw", "bj", "ipcw1" (or "ipcw") or "ipcw2".
        learner: "r", "u", "aiptw", "if", "iptw", "ra", "x", "mc", "mcea", "s", "t", "mt",
            "causal_forest" or "plugin".
        head: "stack", "constant", "linear", "neural", "boosted" or "forest"; an object from
            `cutorch.heads`; a scikit-learn regressor; or a list of these, to stack.
        hazards: "mt", "s", "t", "deephit" or "logistic_hazard"; an object from `cutorch.nuisance`;
            or your own.
        propensity: None to learn it; a known number or column, for a trial; or a scikit-learn classifier.
        intervals: Whether to enable `predict_interval`.
        crossfit: The folds and repeats.
        numerics: The grid and the floors.
        trainer: Arguments for Lightning's `Trainer`. They describe the machine, and are not saved.
        seed: The same seed gives the same numbers.
    """

    def __init__(
        self,
        horizons: float | Sequence[float],
        *,
        estimands: str | Sequence[str] | None = None,
        cut: str = "aipcw",
        learner: str = "r",
        head: Any = "stack",
        hazards: Any = "mt",
        propensity: Any = None,
        intervals: bool = False,
        crossfit: CrossFit | None = None,
        numerics: Numerics | None = None,
        trainer: Mapping[str, Any] | None = None,
        seed: int = 0,
    ) -> None:
        self.horizons = horizons
        self.estimands = estimands
        self.cut = cut
        self.learner = learner
        self.head = head
        self.hazards = hazards
        self.propensity = propensity
        self.intervals = intervals
        self.crossfit = crossfit
        self.numerics = numerics
        self.trainer = trainer
        self.seed = seed

    def __getattr__(self, name: str) -> Any:
        if name in FITTED:
            raise NotFittedError("This SurvivalHTE is not fitted yet. Call fit, or SurvivalHTE.load.")
        raise AttributeError(f"'SurvivalHTE' object has no attribute {name!r}")

    def fit(
        self,
        X: Any,
        *,
        time: Any,
        event: Any,
        treatment: Any,
        censored: Any = None,
        treated: Any = None,
        weights: Any = None,
        clusters: Any = None,
        drop_invalid: bool = False,
    ) -> Self:
        """Learn from a cohort. Each role is a column's name or an array; the other columns are covariates.

        Args:
            X: A DataFrame or an array.
            time: Follow-up time.
            event: 0 for censored, else the cause.
            treatment: Which of two arms.
            censored: The value of `event` that means censored, where that is not evident.
            treated: The value of `treatment` that means treated, where that is not evident.
            weights: Sampling weights.
            clusters: Groups of rows that are not independent, such as hospitals or families.
            drop_invalid: Drop and count the rows with no valid time, event or treatment, not refuse them.
        """
        first = NuisancePlan.of(self.get_params(deep=False))
        second = LearnerPlan.of(self.cut, self.learner, self.head, self.intervals)
        roles = {
            "time": time,
            "event": event,
            "treatment": treatment,
            "weights": weights,
            "clusters": clusters,
        }
        codes = {"censored": censored, "treated": treated, "drop_invalid": drop_invalid}
        cohort = make_cohort(
            X, **roles, **codes, propensity=first.known_propensity, passthrough=first.columns
        )
        estimands = choose_estimands(self.estimands, cohort.coding.causes)
        targets = targets_of(estimands, check_horizons(cohort, self.horizons))
        second.check(targets, cohort.weighted)
        return self._learn(_workbench(cohort, targets, first), second)

    def _learn(self, workbench: SecondStage, second: LearnerPlan) -> Self:
        predictor, effects = workbench.learn(second)
        evidence, cohort = replace(workbench.evidence, effects=effects), workbench.evidence.cohort
        self.summary_ = summarise(evidence, in_words(workbench.first, second, len(cohort)))
        self.encoding_, self.coding_, self.targets_ = cohort.encoding, cohort.coding, evidence.targets
        self._predictor: Predictor = predictor
        self._workbench: SecondStage | None = workbench
        self._evidence = evidence
        # Lists are copied, so that the record stays true whatever the caller does with theirs.
        params = self.get_params(deep=False).items()
        self._fitted_params: dict[str, Any] = {
            name: list(each) if _is_list(each) else each for name, each in params
        }
        return self

    def refit(self, **choices: Any) -> Self:
        """A new model with another `cut`, `learner`, `head` or `intervals`, on this one's nuisances."""
        if others := choices.keys() - {"cut", "learner", "head", "intervals"}:
            raise InputError(
                f"refit keeps the nuisances, so it cannot change {', '.join(sorted(others))}. It takes cut, "
                "learner, head and intervals; for anything else, fit a new model."
            )
        workbench = self._workbench_for("refit")
        model = type(self)(**self._fitted_params | choices)
        second = LearnerPlan.of(model.cut, model.learner, model.head, model.intervals)
        second.check(self.targets_, workbench.evidence.cohort.weighted)
        return model._learn(workbench, second)

    def compare(
        self,
        learners: Sequence[str] | None = None,
        cuts: Sequence[str] | None = None,
        heads: Sequence[Any] | None = None,
    ) -> pd.DataFrame:
        """Rank every combination by its out-of-fold R-loss on the AIPCW CUT, on this model's nuisances.

        A list that is left out is this model's own choice. "mt", "causal_forest" and "plugin" keep their
        own regression. `excess` is the loss above the best one's, and `std_error` that of the excess.
        """
        workbench = self._workbench_for("compare")

        def listed(given: Any, name: str) -> Sequence[Any]:
            if given is None:
                return [self._fitted_params[name]]
            return given if isinstance(given, list | tuple) else [given]

        lists = listed(cuts, "cut"), listed(learners, "learner"), listed(heads, "head")
        return workbench.compare(combinations(*lists, self.targets_, workbench.evidence.cohort.weighted))

    def predict(self, X: Any) -> pd.DataFrame:
        """The effects for new patients. For the training rows it would flatter: see `out_of_fold_effects`."""
        frame = as_frame(X)
        return self._table(self._predictor.effects(*self._inputs(frame)), frame.index)

    def predict_interval(self, X: Any, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Approximate bounds, lower and upper, on the mean effect among patients like each of these."""
        check_level(level)
        frame = as_frame(X)
        x, raw = self._inputs(frame)
        half = NormalDist().inv_cdf((1 + level) / 2) * self._predictor.std_errors(x)
        effects = self._predictor.effects(x, raw)
        bound = np.maximum([target.bound for target in self.targets_], np.abs(effects))
        lower, upper = (
            self._table((effects + sign * half).clip(-bound, bound), frame.index) for sign in (-1, 1)
        )
        return lower, upper

    def predict_curves(self, X: Any, estimand: str = "survival") -> tuple[pd.DataFrame, pd.DataFrame]:
        """Each patient's curve under control and under treatment, with a column for each time of the grid.

        For a separable estimand these are its two worlds. They come from the hazards alone, so their
        difference is the plug-in effect, not quite that of `predict`.
        """
        frame, times = as_frame(X), self._predictor.grid.points
        targets = targets_of(choose_estimands([estimand], self.coding_.causes), list(times))
        curves, columns = self._predictor.means(*self._inputs(frame), targets), pd.Index(times, name="time")
        control, treated = (pd.DataFrame(curves[:, arm], frame.index, columns) for arm in (0, 1))
        return control, treated

    def out_of_fold_effects(self) -> pd.DataFrame:
        """The effects for the training rows, each by models that did not see it."""
        evidence = self._rows("out_of_fold_effects")
        return self._table(evidence.effects, evidence.cohort.index)

    def pseudo_outcomes(self) -> pd.DataFrame:
        """The cross-fitted CUTs of the training rows: plain outcomes for any learner of effects."""
        workbench, cut = self._workbench_for("pseudo_outcomes"), self._fitted_params["cut"]
        return self._table(
            workbench.outcomes("ipcw1" if cut == "ipcw" else cut), workbench.evidence.cohort.index
        )

    def scores(self) -> pd.DataFrame:
        """The training rows' influence values, or doubly robust scores: their mean is the average effect."""
        evidence = self._rows("scores")
        return self._table(evidence.scores, evidence.cohort.index)

    def stack_weights(self) -> pd.DataFrame:
        """Each head's weight for each effect; for the T- and X-learners, in each arm."""
        names = pd.Index([target.name for target in self.targets_], name="estimand")
        tables = {
            part: pd.DataFrame(fit.weights[-1], names, fit.names, copy=True)
            for part, fit in self._predictor.learner.fits.items()
            if isinstance(fit, StackFit)
        }
        if not tables:
            raise InputError(
                "This model's head is no stack, so it has no weights. Use head='stack' or a list."
            )
        return pd.concat(tables, names=["arm"]) if len(tables) > 1 else tables.popitem()[1]

    def validate(
        self, X: Any, *, time: Any, event: Any, treatment: Any, propensity: Any = None, **roles: Any
    ) -> Analysis:
        """Judge this model's predictions on an outside cohort, for which new nuisances are fitted.

        The arguments are those of `fit`. `propensity` is the outside cohort's own, learned by default.
        """
        first = NuisancePlan.of(self._fitted_params | {"propensity": propensity, "trainer": self.trainer})
        roles |= {"time": time, "event": event, "treatment": treatment, "propensity": first.known_propensity}
        cohort = make_cohort(X, **roles, passthrough=first.columns, like=(self.encoding_, self.coding_))
        check_horizons(cohort, sorted({target.horizon for target in self.targets_}))
        evidence = _workbench(cohort, self.targets_, first).evidence
        evidence = replace(evidence, effects=self._predictor.effects(cohort.x, cohort.raw), fold=None)
        second = LearnerPlan.of(*(self._fitted_params[name] for name in ("cut", "learner", "head")))
        summary = summarise(evidence, in_words(first, second, len(cohort)))
        return Analysis(evidence, summary, _on_encoded(self._predictor, cohort))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint: the settings, the fitted models and summary tables, but no table of rows."""
        settings = {name: value for name, value in self._fitted_params.items() if name != "trainer"}
        parts = {"encoding": self.encoding_, "coding": self.coding_, "summary": self.summary_}
        checkpoint.write({"settings": settings, "predictor": self._predictor, **parts}, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a checkpoint, on the CPU. It predicts and gives its summaries; what needs the rows says so."""
        return cls._from_content(checkpoint.read(path))

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Self:
        model = cls(**content["settings"])
        model.encoding_, model.coding_ = content["encoding"], content["coding"]
        model._predictor, model.summary_ = content["predictor"], content["summary"]
        model.targets_ = model._predictor.targets
        model._workbench = model._evidence = None
        model._fitted_params = model.get_params(deep=False)
        return model

    @property
    def _predict(self) -> Any:  # type: ignore[override]
        return None if self._evidence is None else _on_encoded(self._predictor, self._evidence.cohort)

    def _inputs(self, frame: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
        columns = list(NuisancePlan.of(self._fitted_params).columns)
        raw = frame[[find_column(frame, name) for name in columns]].set_axis(columns, axis=1)
        return self.encoding_.transform(frame), raw

    def _table(self, values: np.ndarray, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values.astype(float), index, [target.name for target in self.targets_])

    def _workbench_for(self, question: str) -> SecondStage:
        self._rows(question)
        assert self._workbench is not None
        return self._workbench


def _is_list(value: Any) -> bool:
    """A collection of choices, and no estimator that happens to have a length."""
    return pd.api.types.is_list_like(value) and not isinstance(value, Mapping) and not hasattr(value, "fit")


def _workbench(cohort: Cohort, targets: tuple[Target, ...], first: NuisancePlan) -> SecondStage:
    first.check(cohort.weighted)
    horizons = [target.horizon for target in targets]
    nuisances = Nuisances.fit(
        cohort, horizons, first.hazards, first.classifier, first.crossfit, first.numerics, first.stage
    )
    return SecondStage(first, nuisances, targets)


def _on_encoded(predictor: Predictor, cohort: Cohort) -> Any:
    """The effects as a function of the encoded covariates alone, unless the hazards read more."""
    if cohort.raw.shape[1]:
        return None
    return lambda x: predictor.effects(x, pd.DataFrame(index=range(len(x))))
