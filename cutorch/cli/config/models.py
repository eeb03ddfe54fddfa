"""From a config to the keywords of `SurvivalHTE`."""

import os
import sys
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from typing import Any

from cutorch.cli.config.inputs import OWN, choices_of
from cutorch.cli.config.schema import Shared
from cutorch.core.errors import InputError
from cutorch.core.settings import check_choice
from cutorch.encoders.choice import NAMED
from cutorch.fitting.plans import HAZARDS, OWN_REGRESSION
from cutorch.heads.residual import Residual
from cutorch.heads.stack import Stack, as_head, members
from cutorch.parallel.devices import seeded
from cutorch.storage.runs import hazards_of_today


def shared_keywords(config: Shared) -> dict[str, Any]:
    """The keywords that `train` and `study` fill in alike."""
    return {
        "hazards": _hazards(config.hazards),
        "crossfit": config.crossfit,
        "numerics": config.numerics,
        "trainer": asdict(config.trainer),
    }


def encoders_of(given: Any, seed: int) -> dict[str, Any]:
    return {
        column: _module(column, each, seed) if OWN in each else NAMED[each.pop("name")](**each)
        for column, each in choices_of(given).items()
    }


def _module(column: str, choice: Mapping[str, Any], seed: int) -> Any:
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
            f"The encoder of {column!r}, {choice[OWN]}, cannot be built: {cause}. Give {OWN} as "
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


def head_for(learner: str, head: Any) -> Any:
    """Side by side, learners share a head, but for those that are a regression of their own kind."""
    return OWN_REGRESSION[learner]() if learner in OWN_REGRESSION else head


def _hazards(choice: Any) -> Any:
    name = _name("hazards", choice) if isinstance(choice, Mapping) else choice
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
