"""The user's labels of events and arms, made into nouns that can stand in a sentence."""

import re
from collections.abc import Sequence

CODE = re.compile(r"[-+]?[\d.]+|\w", re.ASCII)
"""A label that says nothing by itself, such as 2 or B."""
OFF, ON = ("0", "false", "no", "n"), ("1", "true", "yes", "y")
NOUNS = {
    "died": "death",
    "dead": "death",
    "deceased": "death",
    "expired": "death",
    "relapsed": "relapse",
    "recurred": "recurrence",
    "progressed": "progression",
    "recovered": "recovery",
    "improved": "improvement",
    "worsened": "worsening",
    "responded": "response",
    "remitted": "remission",
    "resolved": "resolution",
    "healed": "healing",
    "cured": "cure",
    "discharged": "discharge",
    "admitted": "admission",
    "readmitted": "readmission",
    "hospitalised": "hospitalisation",
    "hospitalized": "hospitalization",
    "transplanted": "transplant",
    "transferred": "transfer",
    "intubated": "intubation",
    "extubated": "extubation",
    "infected": "infection",
    "diagnosed": "diagnosis",
    "rejected": "rejection",
    "revised": "revision",
    "failed": "failure",
    "employed": "employment",
    "arrested": "arrest",
    "pregnant": "pregnancy",
}
"""Status columns often say what the patient did, where a sentence needs what happened."""
DEATH = re.compile(r"(all.cause )?(death|mortality)( (from|of) any cause)?", re.IGNORECASE)


def event_noun(label: str, alone: bool) -> str:
    """What can follow "the risk of"; `alone` says that there is no other cause."""
    if alone and (CODE.fullmatch(label) or label.lower() in (*ON, *OFF, "event")):
        return "the event"
    if CODE.fullmatch(label):
        return f"cause {label}"
    word, *rest = label.replace("_", " ").split() or [label]
    if noun := NOUNS.get(word.lower()):
        return re.sub("^death of ", "death from ", " ".join([noun, *rest]))
    if word.lower() == "other" and not rest:
        return "other causes"
    return f"the event “{label}”" if re.search("[^e]ed$", word.lower()) else " ".join([word, *rest])


def arm_nouns(labels: Sequence[str]) -> tuple[str, ...]:
    """What can stand for each arm in "Compared with A, B raises…"."""
    lowered = [label.lower() for label in labels]
    if len(labels) == 2 and all(label in OFF + ON for label in lowered):
        return "control", "treatment"
    plain = {"treated": "treatment", "untreated": "no treatment", "not treated": "no treatment"}
    nouns = tuple(
        f"arm {label}" if CODE.fullmatch(label) else plain.get(low, label)
        for label, low in zip(labels, lowered, strict=True)
    )
    return nouns if len(set(nouns)) == len(nouns) else tuple(labels)


def is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip())


def capital(text: str) -> str:
    """A first word with a capital of its own, such as mFOLFOX, is left as the user wrote it."""
    return text[:1].upper() + text[1:] if text.split(" ")[0].islower() else text


def listed(items: Sequence[str], last: str = "and") -> str:
    return "".join(items) if len(items) < 2 else f"{', '.join(items[:-1])} {last} {items[-1]}"


def first(names: Sequence[str], most: int) -> list[str]:
    """At most so many of the names, and then the number of the others."""
    return [*names[:most], *[f"{len(names) - most:,} more"] * (len(names) > most)]


def quoted(names: Sequence[object], most: int = 40) -> str:
    """Columns' names, in a sentence."""
    return listed(first([f"“{name}”" for name in names], most))
