"""SurvivalHTE: the one place that knows the order of the steps."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from typing import Any, Self

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from torch import Tensor

from cutorch.analysis import Analysis, marked
from cutorch.checks.horizons import check_horizons
from cutorch.checks.positivity import find_support
from cutorch.core.errors import InputError
from cutorch.core.estimands import Target, targets_of
from cutorch.core.findings import noting
from cutorch.core.settings import CrossFit, Numerics
from cutorch.data import Coding, Cohort, Encoding, on_horizons
from cutorch.data.design import Need
from cutorch.designs import EVERY
from cutorch.encoders.choice import encoders_for
from cutorch.fitting.combinations import check_learner, modifiers_in
from cutorch.fitting.fit import Fit
from cutorch.fitting.logs import log_fit
from cutorch.fitting.model import Model, table_of
from cutorch.fitting.plans import LearnerPlan, NuisancePlan, combinations, in_words
from cutorch.fitting.second_stage import SecondStage, fit_stages
from cutorch.inference.heterogeneity.explanation import explanations
from cutorch.inference.policy.value import recommend
from cutorch.inference.summary import Summary, heterogeneity_of, summarise
from cutorch.inference.validation import judge
from cutorch.outside import named_roles, outside_stage, planned_cohort, r_score
from cutorch.parallel.devices import named
from cutorch.parallel.ranks import together
from cutorch.parallel.tensors import moved
from cutorch.storage import checkpoint

SECOND_STAGE = ("cut", "learner", "head", "intervals")
FITTED = ("encoding_", "coding_", "targets_", "summary_", "_model", "_scored", "_second_stage")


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
            "causal_forest" or "plugin"; or a function from `cutorch.learners.Rows` to a target and a
            weight.
        head: "stack", "constant", "linear", "neural", "boosted" or "forest"; an object from
            `cutorch.heads`; a torch module, as a backbone; a scikit-learn regressor; or a list of these.
        hazards: "mt", "s", "t", "deephit" or "logistic_hazard"; an object from `cutorch.nuisance`;
            a torch module, as a backbone; or a `HazardModel` of your own.
        propensity: None to learn it; for a trial a known number or column, or a dict of these by arm; a
            torch module, as a backbone; or a scikit-learn classifier.
        intervals: With a backbone, or other hazards, also fit the default network, whose posterior gives
            `predict_interval` and `curve_bands`. The default hazards need no such step.
        modifiers: Covariates of which alone the effects are a function. All are still adjusted for.
        crossfit: The folds and repeats.
        numerics: The grid and the floors.
        trainer: Arguments for Lightning's `Trainer`, but for those that set the length of training. They
            describe the machine, and are not saved. With `enable_checkpointing=True`, networks resume from
            `default_root_dir`.
        seed: The same seed gives the same numbers.
        encoders: By column: "text", "image", "vector" or "records"; an object from `cutorch.encoders`; or a
            `torch.nn.Module` of your own. Columns of arrays or of records need none.
    """

    def __init__(
        self,
        horizons: float | Sequence[float],
        *,
        estimands: str | Sequence[str] | None = None,
        cut: str = "aipcw",
        learner: Any = "r",
        head: Any = "stack",
        hazards: Any = "mt",
        propensity: Any = None,
        intervals: bool = False,
        modifiers: str | Sequence[str] | None = None,
        crossfit: CrossFit | None = None,
        numerics: Numerics | None = None,
        trainer: Mapping[str, Any] | None = None,
        seed: int = 0,
        encoders: Mapping[str, Any] | None = None,
    ) -> None:
        self.horizons = horizons
        self.estimands = estimands
        self.cut = cut
        self.learner = learner
        self.head = head
        self.hazards = hazards
        self.propensity = propensity
        self.intervals = intervals
        self.modifiers = modifiers
        self.crossfit = crossfit
        self.numerics = numerics
        self.trainer = trainer
        self.seed = seed
        self.encoders = encoders

    def __getattr__(self, name: str) -> Any:
        if name in FITTED:
            raise NotFittedError("This SurvivalHTE is not fitted yet. Call fit, or SurvivalHTE.load.")
        raise AttributeError(f"'SurvivalHTE' object has no attribute {name!r}")

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        time: Any,
        event: Any,
        treatment: Any = None,
        censored: Any = None,
        treated: Any = None,
        weights: Any = None,
        clusters: Any = None,
        drop_invalid: bool = False,
        covariates: Any = None,
        exclude: Any = None,
        id: Any = None,
        missing: Any = None,
        desirable: Any = None,
        accept: Any = None,
        arms: Any = None,
        entry: Any = None,
        landmark: Any = None,
        history: Any = None,
        deviation: Any = None,
        treatment_time: Any = None,
        grace: float | None = None,
        strata: Any = None,
        incomplete: str | None = None,
        recurrences: Any = None,
    ) -> Self:
        """Learn from a cohort. Each role is a column's name or an array; the other columns are covariates.

        Args:
            X: A DataFrame or an array.
            y: Ignored, so that a scikit-learn `Pipeline` works.
            time: Follow-up time.
            event: 0 for censored, else the cause.
            treatment: The arm, at time 0.
            censored: The value of `event` that means censored, where that is not evident.
            treated: The value of `treatment` that means treated, where that is not evident.
            weights: Sampling weights.
            clusters: Groups of rows that are not independent, such as hospitals or families. Where the
                arm varies within them, they are adjusted for.
            drop_invalid: Drop and count the rows with no valid time, event or treatment, not refuse them.
            covariates, exclude: Use only these columns, or all but these.
            id: The patient's column. It is no covariate.
            missing: Codes that mean missing: a list for all covariates, or a dict by column.
            desirable: The causes that are good news; True for all.
            accept: The keys of serious findings that you have looked into. Any other stops the fit.
            arms: The arms to compare, the reference first. Rows of other arms are dropped and counted.
            entry: The time at which each row came under observation, on the scale of `time`.
            landmark: The time from which effects count, among those who were event-free then.
            history: A long table of `id`, `time` and values that change, on which leaving or starting may
                depend.
            deviation: The time at which a row left its treatment, or empty. It gives the per-protocol effect.
            treatment_time: In place of `treatment`, the time at which a row began treatment, or empty.
            grace: With it, the effect is that of starting by this time, against never starting.
            strata: Sites, trials or strata of randomisation, within which the arms are compared. It may name
                the column of `clusters`.
            incomplete: Whether a missing covariate could have guided the treatment: "impute" if the value was
                known then and is only absent from the table, "unmeasured" if not. Asked for where it matters.
            recurrences: A long table of `id` and `time`, with a row for each recurrent event. `time` and
                `event` are then the end of follow-up, and death. It adds the estimands `count` and
                `count_area`.
        """
        keywords = {name: value for name, value in locals().items() if name not in ("self", "X", "y")}
        return self._fit(X, keywords)

    def _fit(
        self, X: Any, keywords: Mapping[str, Any], on_cohort: Callable[[Cohort], object] | None = None
    ) -> Self:
        given = self.get_params(deep=False)
        given["encoders"] = encoders_for(X, self.encoders, keywords, NuisancePlan.of(given).columns) or None
        first, second = NuisancePlan.of(given), _learner_plan(given)
        # Lists are copied, so that the record stays true whatever the caller does with theirs.
        settings = {name: _copied(each) for name, each in given.items()}
        with noting(keywords.get("accept")) as findings:
            cohort = planned_cohort(X, keywords, first)
            if on_cohort:
                on_cohort(cohort)
            coding, modifiers = cohort.coding, modifiers_in(cohort.encoding, self.modifiers)
            estimands = cohort.design.outcome.estimands(self.estimands, coding)
            horizons = check_horizons(cohort, self.horizons, findings.accept)
            cohort = on_horizons(cohort, horizons)
            targets = targets_of(estimands, horizons, coding.landmark, coding.arms)
            support = find_support(cohort)
            findings.stop()
            stage, learnt = fit_stages(cohort, targets, modifiers, support, first, second)
            assert learnt is not None
            scores = replace(stage.scores, effects=learnt.effects)
            summary = summarise(scores, in_words(first, second, len(cohort), modifiers), findings)
            findings.stop()
        log_fit(first.stage.trainer, summary.settings, learnt.losses, summary.diagnostics.concordance)
        readers = cohort.encoding, coding, stage.nuisances.representation, learnt.predictor
        model = Model(settings, *readers, support, learnt.losses, named_roles(keywords))
        fit = Fit(
            scores, stage.nuisances, model, NuisancePlan.of(settings).suited(len(cohort)), findings.accept
        )
        return self._hold(model, summary, fit, stage)

    def _hold(
        self, model: Model, summary: Summary, fit: Fit | None = None, stage: SecondStage | None = None
    ) -> Self:
        super().__init__(summary, fit)
        self._model, self._second_stage = model, stage
        return self

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn. A new `trainer` also moves a fitted or loaded model to its device."""
        super().set_params(**params)
        if "trainer" in params and "_model" in vars(self):
            self._to(NuisancePlan.of(self.get_params(deep=False)).stage.device)
        return self

    @property
    def encoding_(self) -> Encoding:
        return self._model.encoding

    @property
    def coding_(self) -> Coding:
        return self._model.coding

    @property
    def targets_(self) -> tuple[Target, ...]:
        return self._model.predictor.targets

    def refit(self, **choices: Any) -> Self:
        """A new model with another `cut`, `learner`, `head` or `intervals`, on this one's nuisances."""
        if others := choices.keys() - SECOND_STAGE:
            raise InputError(
                f"refit keeps the nuisances, so it cannot change {', '.join(sorted(others))}. It takes cut, "
                "learner, head and intervals; for anything else, fit a new model."
            )
        stage = self._stage("refit")
        settings = self._model.settings | {name: _copied(each) for name, each in choices.items()}
        plan, cohort, modifiers = _learner_plan(settings), stage.scores.cohort, stage.scores.modifiers
        check_learner(plan, cohort, self.targets_, modifiers)
        first = NuisancePlan.of(settings).suited(len(cohort))
        learnt = together(partial(stage.learn, first, plan), first.stage.trainer)
        scores, words = (
            replace(stage.scores, effects=learnt.effects),
            in_words(first, plan, len(cohort), modifiers),
        )
        summary = replace(self.summary_, settings=words, heterogeneity=heterogeneity_of(scores))
        model = replace(self._model, settings=settings, predictor=learnt.predictor, losses=learnt.losses)
        fit = replace(self._fitted("refit"), scores=scores, model=model)
        return type(self)(**settings)._hold(model, summary, fit, stage)

    @marked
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
        stage = self._stage("compare")

        def listed(given: Any, name: str) -> Sequence[Any]:
            if given is None:
                return [self._model.settings[name]]
            return given if isinstance(given, list | tuple) else [given]

        lists = listed(cuts, "cut"), listed(learners, "learner"), listed(heads, "head")
        cohort, modifiers = stage.scores.cohort, stage.scores.modifiers
        check = partial(check_learner, cohort=cohort, targets=self.targets_, modifiers=modifiers)
        first = NuisancePlan.of(self._model.settings).suited(len(cohort))
        return together(partial(stage.compare, first, combinations(*lists, check)), first.stage.trainer)

    @marked
    def predict(self, X: Any) -> pd.DataFrame:
        """The effects for new patients. For the training rows it would flatter: see `out_of_fold_effects`."""
        return self._model.effects(X)

    @marked
    def predict_interval(self, X: Any, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Approximate bounds, lower and upper, on the mean effect among patients like each of these."""
        return self._model.intervals(X, level)

    @marked
    def predict_outcomes(self, X: Any) -> pd.DataFrame:
        """Each arm's value of each estimand, in columns such as `survival_t5_control`.

        Their differences are the effects of `predict`, unless those are over chosen `modifiers`.
        """
        return self._model.outcomes(X)

    @marked
    def predict_curves(
        self, X: Any, estimand: str = "survival", times: Any = None
    ) -> tuple[pd.DataFrame, ...]:
        """Each patient's curve under each arm, the control first, at the `times` or on the whole grid.

        For a separable estimand these are its two worlds. At a horizon they are `predict_outcomes`.
        """
        return self._model.curves(X, estimand, times)

    def curve_bands(
        self, X: Any, estimand: str = "survival", times: Any = None, level: float = 0.95
    ) -> tuple[tuple[pd.DataFrame, pd.DataFrame], ...]:
        """For each arm, then each difference, lower and upper bounds that hold for the whole curve."""
        ends = self._band_ends(X, estimand, times, level)
        return tuple(zip(ends[::2], ends[1::2], strict=True))

    @marked
    def _band_ends(self, X: Any, estimand: str, times: Any, level: float) -> list[pd.DataFrame]:
        return self._model.bands(X, estimand, times, level)

    @marked
    def explain(self, X: Any, estimand: str, background: Any = None) -> pd.DataFrame:
        """Each patient's effect on one estimand, such as "rmst_t5", as a `base` and Shapley values.

        A row adds up to `predict`. It describes the model, and is no evidence of cause. `base` is the mean
        effect in the `background`: a table of patients or, by default, stand-ins who are like the training
        cohort in each covariate alone. A category, a block or an encoder has one share.
        """
        return explanations(self._model, X, [estimand], background)[0]

    @marked
    def supported(self, X: Any) -> pd.Series:
        """Whether the training data held such patients in every arm. Where not, effects are extrapolated.

        It covers the encoders' inputs too. A patient of whom nothing is known is not supported.
        """
        return self._model.supported(X)

    @marked
    def recommend(self, X: Any, estimand: str, *, threshold: float = 0.0) -> pd.Series:
        """Each patient's best arm for one estimand, such as "rmst_t5".

        It is the reference unless another gains more than the `threshold`, in the effect's own unit.
        An arm comes as the treatment column held it. A patient who is not `supported` gets a missing value.
        """
        self._recall_serious()
        return recommend(self._model, X, estimand, threshold)

    @marked
    def out_of_fold_effects(self) -> pd.DataFrame:
        """The effects for the training rows, each by models that did not see it."""
        scores = self._rows("out_of_fold_effects")
        return table_of(scores.effects, scores.cohort.index, scores.targets)

    @marked
    def pseudo_outcomes(self) -> pd.DataFrame:
        """The cross-fitted CUTs of the training rows: plain outcomes for any learner of effects."""
        instead = "Use scores(), which any regression can take as its outcome."
        self.coding_.design.require("pseudo_outcomes", [Need.OWN_ARM], instead)
        stage, cut = self._stage("pseudo_outcomes"), _learner_plan(self._model.settings).cut
        return table_of(stage.outcomes(cut), stage.scores.cohort.index, stage.scores.outcomes)

    @marked
    def scores(self) -> pd.DataFrame:
        """The training rows' influence values, or doubly robust scores: their mean is the average effect."""
        scores = self._rows("scores")
        return table_of(scores.influence, scores.cohort.index, scores.targets)

    def stack_weights(self) -> pd.DataFrame:
        """Each head's weight for each effect; for the T- and X-learners, in each arm."""
        return self._model.stack_weights()

    def validate(
        self, X: Any, *, time: Any, event: Any, treatment: Any = None, propensity: Any = None, **roles: Any
    ) -> Analysis:
        """Judge this model on an outside cohort, and warn if it does not carry over.

        Calibration, concordance, rankings and policies are the trained model's. Average effects are the
        cohort's own, from nuisances that are fitted afresh. The arguments are those of `fit`: `covariates`
        may add confounders, and `propensity` is the outside cohort's, learned by default.
        """
        known = inspect.signature(SurvivalHTE.fit).parameters.keys() - {"self", "X"}
        if unknown := sorted(roles.keys() - known):
            hint = "".join(f" Did you mean {each!r}?" for each in get_close_matches(unknown[0], known, 1))
            raise TypeError(
                f"SurvivalHTE.validate() got an unexpected keyword argument {unknown[0]!r}.{hint}"
            )
        model, roles = self._model, roles | {"time": time, "event": event, "treatment": treatment}
        first = NuisancePlan.of(model.settings | {"propensity": propensity, "trainer": self.trainer})
        with noting(roles.get("accept")) as findings:
            stage = outside_stage(model, X, roles, first, findings)
            second, scores = _learner_plan(model.settings | {"intervals": False}), judge(model, stage)
            words = in_words(first, second, len(scores.cohort), scores.modifiers)
            summary = summarise(scores, words, findings)
            findings.stop()
        return Analysis(summary, Fit(scores, stage.nuisances, model, first, findings.accept))

    def losses(self) -> pd.Series:
        """Out-of-fold losses: each nuisance's negative log-likelihood, and each effect's R-loss.

        Lower is better. They compare fits to the same rows, on the same time grid. An R-loss also moves with
        the nuisances, so it is for fits that share those; `score` compares any two.
        """
        if not self._model.losses:
            raise InputError(
                "This checkpoint predates losses(), and does not hold them. Fit the model again."
            )
        return pd.Series(self._model.losses, name="loss")

    def score(self, X: Any, y: Any = None) -> float:
        """How well the effects fit new rows, higher for better: 0 is as good as their best constant effect.

        It is one less the ratio of the two R-losses. `X` holds the role columns that `fit` was given by name.
        Default nuisances are fitted to it afresh, with no history.
        """
        return r_score(self._model, X, list(self.summary_.diagnostics.accepted), self.trainer)

    def encode(self, X: Any) -> Tensor:
        """The patients as a float32 tensor: the standardised covariates, then what any encoders give.

        `cutorch.lightning.EffectModule` and an exported model map it to the effects.
        """
        return self._model.encoded(X)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write a program from `encode`'s tensor to the effects, which needs no cutorch.

        A `path` that ends in .pt2 is for `torch.export.load`, and one in .onnx for ONNX Runtime. Its metadata
        describe the encoding. It refuses and warns of no patient.
        """
        from cutorch.storage.export import export

        export(self._model, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint: the settings, the fitted models and summary tables, but no table of rows."""
        settings = {name: value for name, value in self._model.settings.items() if name != "trainer"}
        checkpoint.write(replace(self._model, settings=settings), self.summary_, path)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        encoders: Mapping[str, Any] | None = None,
        *,
        hazards: Any = None,
        propensity: Any = None,
        head: Any = None,
    ) -> Self:
        """Open a checkpoint, on the CPU. It predicts and gives its summaries; what needs the rows says so.

        A module of your own is given again, under the keyword that gave it, and gets the trained weights.
        """
        own = {"encoders": encoders, "hazards": hazards, "propensity": propensity, "head": head}
        return cls._from_stored(*checkpoint.read(path, own))

    @classmethod
    def _from_stored(cls, model: Model, summary: Summary) -> Self:
        model = replace(model, coding=replace(model.coding, design=EVERY.of(model.coding)))
        loaded = cls(**model.settings)._hold(model, summary)
        loaded._recall_serious()
        return loaded

    def _to(self, device: Any) -> Self:
        """Predict on this device from now on."""
        representation, predictor = moved((self._model.representation, self._model.predictor), named(device))
        self._model = replace(self._model, representation=representation, predictor=predictor)
        return self

    def _stage(self, question: str) -> SecondStage:
        self._rows(question)
        assert self._second_stage is not None
        return self._second_stage


def _learner_plan(settings: Mapping[str, Any]) -> LearnerPlan:
    return LearnerPlan.of(*(settings[name] for name in SECOND_STAGE))


def _copied(value: Any) -> Any:
    """A collection of choices as a list of its own; not a model that happens to have a length."""
    if isinstance(value, Mapping):
        return dict(value)
    is_model = hasattr(value, "fit") or callable(value)
    return list(value) if pd.api.types.is_list_like(value) and not is_model else value
