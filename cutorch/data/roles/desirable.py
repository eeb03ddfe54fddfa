"""Which events are good news. None is unless the analyst says so, and one that may be is asked about."""

from typing import Any

import numpy as np

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.wording import listed
from cutorch.data.coding import Coding, answer_key, match
from cutorch.io.cells import folded, number_of
from cutorch.io.columns import as_list
from cutorch.io.vocabulary import may_be_good, names_death


def read_desirable(
    desirable: Any, causes: tuple[str, ...], event: str, like: Coding | None
) -> tuple[str, ...]:
    """The causes that are good news."""
    if desirable is None:
        if like is None or not (like.desirable or "desirable" in like.stated):
            _question_good_news(causes, event, like is not None)
        return () if like is None else like.desirable
    if isinstance(desirable, bool | np.bool_ | str) and folded(str(desirable)) in ("true", "false"):
        good = causes if answer_key(desirable) == "1" else ()
    else:
        known = (*causes, event) if len(causes) == 1 else causes  # One event goes by its column's name too.
        chosen = [match(label, known) for label in as_list(desirable)]
        if not all(chosen):
            raise InputError(
                f"desirable has {listed(as_list(desirable))}, and the causes in column {event!r} are "
                f"{listed(causes, limits.CAUSES)}. Name those that are good news, or say True for all."
            )
        good = tuple(cause for cause in causes if cause in chosen or (event in chosen and len(causes) == 1))
    if like is not None and good != like.desirable:
        raise InputError(
            f"desirable is {desirable!r}, and the model has {listed(like.desirable) or 'no event'} as good "
            "news. Leave desirable out here, or fit again with it."
        )
    return good


def _question_good_news(causes: tuple[str, ...], event: str, fitted: bool) -> None:
    # A label such as 1 leaves it to the column's name to say what happened.
    nameless = answer_key(causes[0]) == "event" or not np.isnan(number_of(causes[0]))
    names = {causes[0]: event} if nameless else dict(zip(causes, causes, strict=True))
    if good := [cause for cause, name in names.items() if may_be_good(name) and not names_death(name)]:
        warn(
            "desirable",
            f"Event {listed(good)} of column {event!r} may be good news, but is counted as bad: more of it "
            "is a harm in every gain, rule and sentence. If no event is good, say desirable=False.",
            [event],
            fix={"desirable": True if len(causes) == 1 and nameless else good},
            when="If it is good, then for a new fit" if fitted else "If it is good",
        )
