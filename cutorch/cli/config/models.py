"""From a config to the keywords of `SurvivalHTE`."""

import os
import sys
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

from cutorch.cli.config.inputs import OWN, choices_of, of_kind
from cutorch.cli.config.schema import Shared
from cutorch.core.errors import InputError
from cutorch.core.settings import check_choice
from cutorch.encoders.choice import NAMED
from cutorch.fitting.plans import HAZARDS, OWN_REGRESSION
from cutorch.heads.residual import Residual
from cutorch.heads.stack import Stack, as_head, members
from cutorch.parallel.devices import seeded
from cutorch.storage.runs import hazards_of_today


def shared_keywords(config: Shared, seed: int = 0) -> dict[str, Any]:
    """The keywords that `train` and `study` fill in alike."""
    return {
        "hazards": _hazards(with_own("hazards", config.hazards, seed)),
        "crossfit": config.crossfit,
        "numerics": config.numerics,
        "trainer": asdict(config.trainer),
    }


def with_own(key: str, choice: Any, seed: int) -> Any:
    """The setting, with whatever has a `_target_` in it built."""
    if isinstance(choice, list):
        return [with_own(key, each, seed) for each in choice]
    if not isinstance(choice, Mapping):
        return choice
    if OWN in choice:
        return built(f"The {key}", choice, seed)
    return {name: with_own(key, each, seed) for name, each in choice.items()}


def encoders_of(given: Any, seed: int) -> dict[str, Any]:
    return {
        column: built(f"The encoder of {column!r}", each, seed)
        if OWN in each
        else NAMED[each.pop("name")](**each)
        for column, each in choices_of(given).items()
    }


def built(what: str, choice: Mapping[str, Any], seed: int) -> Any:
    """Its code may be in the working folder. Every rank, and `predict`, builds it from the same seed."""
    # Predicting with the package's own encoders must not pay for importing Hydra.
    from hydra.errors import InstantiationException
    from hydra.utils import instantiate

    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        with seeded(seed):
            return instantiate(choice, _convert_="all")
    except InstantiationException as error:
        cause = str(error.__cause__ or error).splitlines()[0].rstrip(".")
        raise InputError(
            f"{what}, {choice[OWN]}, cannot be built: {cause}. Give {OWN} as "
            "module.Class, from a file in this folder or an installed package, with that class's arguments."
        ) from error


def head_of(choice: Any) -> Any:
    """A name, `{name: boosted, trees: 200}`, or a list of these."""
    if isinstance(choice, list):
        return [head_of(each) for each in choice]
    if not isinstance(choice, Mapping):
        return choice
    settings = {key: head_of(value) if key == "heads" else value for key, value in choice.items()}
    return _tuned(as_head(_name("head", choice)), settings)


def own_modules(config: Mapping[str, Any]) -> dict[str, Any]:
    """From a run's config, the keywords by which `SurvivalHTE.load` is given the user's modules again."""
    seed, choices = config.get("seed", 0), choices_of(config.get("encoders"))
    hazards, head, propensity = (
        with_own(key, config.get(key), seed) for key in ("hazards", "head", "propensity")
    )
    return {
        "encoders": encoders_of({each: choices[each] for each in of_kind(choices, OWN)}, seed),
        "hazards": hazards and _hazards(hazards),
        "head": head_of(head),
        "propensity": propensity,
    }


def head_for(learner: str, head: Any) -> Any:
    """Side by side, learners share a head, but for those that are a regression of their own kind."""
    return OWN_REGRESSION[learner]() if learner in OWN_REGRESSION else head


def _hazards(choice: Any) -> Any:
    if not isinstance(choice, str | Mapping | list | None):  # The user's own.
        return choice
    name: Any = _name("hazards", choice) if isinstance(choice, Mapping) else choice
    check_choice("hazard model", name, HAZARDS)
    return _tuned(HAZARDS[name], hazards_of_today(choice)) if isinstance(choice, Mapping) else name


def _name(key: str, choice: Mapping[str, Any]) -> str:
    if not isinstance(choice.get("name"), str):
        raise InputError(f"{key} is {choice}, which does not say what it sets. Add the key name.")
    return choice["name"]


def _tuned(default: Any, choice: Mapping[str, Any]) -> Any:
    settings = {key: value for key, value in choice.items() if key != "name"}
    model = _with(default, settings)
    parts: list[Any] = [model, *members(model)] if isinstance(model, Stack) else [model]
    known = dict.fromkeys(each.name for part in parts for each in fields(part))
    if unknown := [key for key in settings if key not in known]:
        has = ", ".join(known) or "none"
        raise InputError(f"{choice['name']} has no setting {unknown[0]}. It has {has}.")
    return model


def _with(model: Any, settings: Mapping[str, Any]) -> Any:
    """With those of the settings that it has. A stack passes the others on to its members."""
    own = {each.name for each in fields(model)}
    model = replace(model, **{key: value for key, value in settings.items() if key in own})
    others = {key: value for key, value in settings.items() if key not in own}
    if others and isinstance(model, Stack):
        return replace(model, heads=[_with(as_head(each), others) for each in model.heads])
    return replace(model, head=_with(model.head, others)) if isinstance(model, Residual) else model
