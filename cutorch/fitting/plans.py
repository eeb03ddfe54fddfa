"""From the keywords of `SurvivalHTE` to the objects that they stand for, refusing what cannot work."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from numbers import Integral, Real
from typing import Any

from cutorch.core.errors import InputError, require
from cutorch.core.findings import warn
from cutorch.core.settings import CHOICES, CrossFit, Numerics, check_choice
from cutorch.core.wording import counted
from cutorch.encoders import Module, Vector
from cutorch.encoders.backbone import is_backbone
from cutorch.encoders.choice import as_encoders, columns_of
from cutorch.encoders.protocol import Encoder
from cutorch.heads import Boosted, Constant, Forest, Neural, Plugin, Stack
from cutorch.heads.boosted import import_lightgbm
from cutorch.heads.neural import SharedTrunk
from cutorch.heads.regression import Head
from cutorch.heads.stack import as_head, is_users, members, name_of
from cutorch.learners.transformed import OWN, Learner
from cutorch.networks.stage import Stage
from cutorch.nuisance import DeepHit, HazardNetwork, LogisticHazard
from cutorch.nuisance.hazards.per_fold import OwnHazards
from cutorch.nuisance.hazards.protocol import CrossFitted
from cutorch.parallel.devices import suited

HAZARDS: dict[str, CrossFitted] = {
    "mt": HazardNetwork("mt"),
    "s": HazardNetwork("s"),
    "t": HazardNetwork("t"),
    "deephit": DeepHit(),
    "logistic_hazard": LogisticHazard(),
}
OWN_REGRESSION = {"mt": Neural, "causal_forest": Forest, "plugin": Plugin}


@dataclass(frozen=True)
class NuisancePlan:
    """The choices that the nuisances depend on."""

    hazards: CrossFitted
    columns: tuple[str, ...]
    known_propensity: Any
    classifier: Any
    crossfit: CrossFit
    numerics: Numerics
    stage: Stage
    encoders: dict[str, Encoder]

    @property
    def passed(self) -> tuple[str, ...]:
        """The columns that are no covariates: those of a user's own hazards, and the encoders'."""
        read = (column for name, each in self.encoders.items() for column in columns_of(name, each))
        return tuple(dict.fromkeys([*self.columns, *read]))

    @property
    def sampled(self) -> HazardNetwork | None:
        """The hazards, if they have a posterior."""
        return self.hazards if isinstance(self.hazards, HazardNetwork) and self.hazards.is_sampled else None

    def suited(self, rows: int) -> "NuisancePlan":
        """The same plan, on the CPU if its trainer leaves the choice open and the work is small."""
        heavy = any(
            isinstance(each, Module) or getattr(each, "model", None) for each in self.encoders.values()
        )
        return replace(self, stage=replace(self.stage, trainer=suited(self.stage.trainer, rows, heavy)))

    def depending_on(self, *given: object) -> "NuisancePlan":
        """The same plan, whose training checkpoints are named by its choices and by what is `given`."""
        choices = {name: choice for name, choice in vars(self).items() if name != "stage"}
        return replace(self, stage=self.stage.depending_on(choices, *given))

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> "NuisancePlan":
        hazards, propensity, seed = params["hazards"], params["propensity"], params["seed"]
        if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
            raise InputError(f"seed is {seed!r}. Give a whole number, 0 or more.")
        known = isinstance(propensity, str | Real | Mapping)
        if not (
            known
            or propensity is None
            or is_backbone(propensity)
            or _is_instance_with(propensity, "fit", "predict_proba")
        ):
            raise InputError(
                f"propensity is a {type(propensity).__name__}. Give a number, the name of a column, a "
                "dict of these by arm, a torch module, an instance of a scikit-learn classifier with "
                "predict_proba, or None to learn it."
            )
        columns = getattr(hazards, "columns", ())
        encoders = as_encoders(params.get("encoders"))
        crossfit = _settings("crossfit", params["crossfit"], CrossFit) or CrossFit()
        if not all(isinstance(each, Vector) for each in encoders.values()):  # Each fold trains a network.
            crossfit = replace(crossfit, repeats=crossfit.repeats or 1)
            if crossfit.arm_means == "regression":
                raise InputError(
                    "arm_means='regression' splits the rows a second time, and an encoder that was trained "
                    "in the first split has seen the outcomes of the second. Use arm_means='hazards'."
                )
        hazards = _hazards(hazards)
        if is_backbone(propensity) or getattr(hazards, "backbone", None) is not None:
            crossfit = replace(crossfit, repeats=crossfit.repeats or 1)
        return cls(
            encoders=encoders,
            hazards=hazards,
            columns=(columns,) if isinstance(columns, str) else tuple(columns),
            known_propensity=propensity if known else None,
            classifier=None if known else propensity,
            crossfit=crossfit,
            numerics=_settings("numerics", params["numerics"], Numerics) or Numerics(),
            stage=Stage(int(seed), _settings("trainer", params.get("trainer"), Mapping) or {}),
        )


@dataclass(frozen=True)
class LearnerPlan:
    """The choices that can change on the same nuisances. The user's `own` learner has the name `OWN`."""

    cut: str
    learner: str
    head: Head
    intervals: bool = False
    own: Learner | None = None

    @classmethod
    def of(cls, cut: str, learner: Any, head: Any, intervals: bool = False) -> "LearnerPlan":
        check_choice("cut", cut, CHOICES["cut"])
        own, learner = (learner, OWN) if callable(learner) else (None, learner)
        check_choice("learner", learner, [OWN] if own else CHOICES["learner"])
        if intervals not in (True, False):
            raise InputError(f"intervals is {intervals!r}. Give True or False.")
        if learner == "if" and cut != "aipcw":
            raise InputError(
                f"Learner 'if' is the influence function, which is built on cut 'aipcw', not {cut!r}. "
                "Learner 'aiptw' is the same formula for any cut."
            )
        plan = cls(
            "ipcw1" if cut == "ipcw" else cut, learner, _head_for(learner, as_head(head)), intervals, own
        )
        if learner == "s" and all(isinstance(each, Constant) for each in members(plan.head)):
            raise InputError(
                "Learner 's' with head 'constant' fits one mean to both arms, so every effect would be 0. "
                "Use learner 't' or 'r' for a constant effect."
            )
        if any(isinstance(each, Forest) for each in members(plan.head)):
            require("econml", "forest", "A forest")
        if any(isinstance(each, Boosted) for each in members(plan.head)):
            import_lightgbm()
        return plan

    @property
    def learner_over_modifiers(self) -> str:
        """The R-learner would weight the mean over the other covariates by their overlap."""
        return "aiptw" if self.learner == "r" else self.learner


def combinations(
    cuts: Sequence[str], learners: Sequence[str], heads: Sequence[Any], check: Callable[[LearnerPlan], None]
) -> list[LearnerPlan]:
    """Those that exist, with a warning of the others. A learner with its own kind of head keeps to that."""
    plans, refusals = [], []
    for cut, learner, head in product(cuts, learners, heads):
        try:
            suits = isinstance(as_head(head), OWN_REGRESSION.get(learner, object))
            plan = LearnerPlan.of(cut, learner, head if suits else "stack")
            check(plan)
            plans += [] if plan in plans else [plan]
        except InputError as error:
            refusals.append(str(error))
    if not plans:
        raise InputError(refusals[0] if refusals else "There is nothing to compare: a list is empty.")
    for reason in dict.fromkeys(refusals):
        warn("comparison", f"Left out of the comparison: {reason}")
    return plans


def _head_for(learner: str, head: Head) -> Head:
    """The head itself, unless the learner is a regression of its own kind."""
    if learner not in OWN_REGRESSION:
        return head
    kind = OWN_REGRESSION[learner]
    if head == Stack():
        return Stack((Plugin(), SharedTrunk(Neural()))) if learner == "mt" else kind()
    if learner == "mt" and is_users(head):
        raise InputError("Learner 'mt' has a network of its own, and takes no backbone. Use learner 's'.")
    if not isinstance(head, kind):
        raise InputError(
            f"Learner {learner!r} is a regression of its own kind, and cannot use head {name_of(head)!r}. "
            f"Leave head at its default, or use head {kind.__name__.lower()!r}."
        )
    return SharedTrunk(head) if isinstance(head, Neural) else head


def _hazards(choice: Any) -> CrossFitted:
    if isinstance(choice, str):
        check_choice("hazard model", choice, HAZARDS)
        return HAZARDS[choice]
    if isinstance(choice, HazardNetwork | DeepHit | LogisticHazard):
        return choice
    if is_backbone(choice):
        return HazardNetwork(backbone=choice)
    if not _is_instance_with(choice, "fit", "predict"):
        raise InputError(
            f"hazards is {choice!r}. Give one of {', '.join(HAZARDS)}, a torch module, or an object of your "
            "own with the methods of cutorch.nuisance.HazardModel."
        )
    return OwnHazards(choice)


def _is_instance_with(value: Any, *methods: str) -> bool:
    return not isinstance(value, type) and all(hasattr(value, method) for method in methods)


def _settings(name: str, value: Any, kind: type) -> Any:
    if value is not None and not isinstance(value, kind):
        wanted = "dict" if kind is Mapping else f"{kind.__name__}(...)"
        raise InputError(f"{name} is {value!r}. Give a {wanted}, or None for the defaults.")
    return value


def _described(name: str, encoder: Any) -> str:
    kind = f"{name}: {type(getattr(encoder, 'module', encoder)).__name__}"
    if not getattr(encoder, "model", None):
        return kind
    return f"{kind} with {encoder.model_name}{', tuned' * encoder.finetune}"


def in_words(
    first: NuisancePlan, second: LearnerPlan, rows: int, modifiers: Sequence[str] | None
) -> dict[str, str]:
    """The choices as a methods section would list them."""
    hazards = first.hazards.model if isinstance(first.hazards, OwnHazards) else None
    heads = ", ".join(name_of(each) for each in members(second.head))
    if isinstance(known := first.known_propensity, Mapping):
        chances = (f"{each:.3g}" if isinstance(each, float) else each for each in known.values())
        propensity = "known: " + ", ".join(f"{arm} {each}" for arm, each in zip(known, chances, strict=True))
    elif known is not None:
        propensity = f"known: {known}"
    else:
        propensity = "neural network" if first.classifier is None else type(first.classifier).__name__
    crossfit, numerics = first.crossfit, first.numerics
    learner = second.learner if modifiers is None else f"{second.learner_over_modifiers}, over the modifiers"
    encoders = "; ".join(_described(*each) for each in first.encoders.items())
    return {
        "Transformation": second.cut,
        "Learner": learner,
        "Head": f"stack of {heads}" if isinstance(second.head, Stack) else heads,
        "Hazard model": repr(first.hazards) if hazards is None else type(hazards).__name__,
        **({"Read by the hazard model alone": ", ".join(first.columns)} if first.columns else {}),
        **({"Encoders": encoders} if encoders else {}),
        "Propensity": propensity,
        "Cross-fitting": f"{crossfit.folds} folds, {counted(crossfit.repeats_for(rows), 'split')}; "
        f"arm means from {crossfit.arm_means}",
        "Time grid": f"at most {numerics.steps} steps besides the horizons",
        "Floors": f"censoring {numerics.censoring_floor:g}, survival {numerics.survival_floor:g}, "
        f"propensity {numerics.propensity_clip:g}",
        "Effects made to add up": "yes" if numerics.add_up else "no",
        "Seed": str(first.stage.seed),
    }
