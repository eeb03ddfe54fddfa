"""A note's words, each with its context: affirmed, negated, or said of a relative; and its signs and amounts.

The contexts follow ConText (Harkema and others, 2009), with English cues. In other languages every word is
affirmed, and the network alone learns what negates.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise

from cutorch.encoders.sentences import BULLET, sentences_of

AFFIRMED, NEGATED, FAMILY = range(3)
CONTEXTS = ("", "no ", "family: ")
STOP = "."

_NEGATES = {
    "no",
    "not",
    "never",
    "without",
    "denies",
    "denied",
    "deny",
    "nor",
    "neither",
    "negative",
    "absence",
}
_NEGATES_ALL = re.compile(r"\b(rule[sd]? out|excluded|unlikely|not (seen|present|found|detected))\b")
_RELATIVES = {
    *("family", "mother", "father", "mum", "mom", "dad", "parent", "parents", "brother", "sister", "sibling"),
    *("son", "daughter", "aunt", "uncle", "cousin", "grandmother", "grandfather", "wife", "husband", "fhx"),
}
_ENDS_SCOPE = {"but", "however", "although", "though", "except", "patient"}
_RESULTS = {"positive", "negative", "pos", "neg", "present", "absent"}  # Words that serve as signs.
# Thai, Lao, Burmese, Khmer, Japanese and Chinese, which have no spaces between words.
_UNSPACED = r"\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"

Word = tuple[str, int]


@dataclass
class Note:
    """What is read from one note.

    Attributes:
        words: In order and in lower case, with numbers and signs, and a `STOP` after each sentence.
        pairs: Neighbours that mean something together: a word with its sign or its answer ("her2 +",
            "smoker no"), and characters of a script that has no spaces.
        spellings: The words with capitals that do not merely start a sentence, as they were written.
        amounts: The last number after or before each word, as "creatinine #" or "# nodes".
    """

    words: list[Word] = field(default_factory=list)
    pairs: list[Word] = field(default_factory=list)
    spellings: list[Word] = field(default_factory=list)
    amounts: dict[str, float] = field(default_factory=dict)


def parse(text: str) -> Note:
    note, heading = Note(), AFFIRMED
    for sentence in sentences_of(text):
        # The items of a list under "Denies:" or "Family history:" have that heading's context.
        is_item = bool(BULLET.match(sentence))
        start = NEGATED if _NEGATES_ALL.search(sentence.casefold()) else heading if is_item else AFFIRMED
        end = _read(note, sentence, start)
        heading = end if sentence.endswith(":") else heading if is_item or not sentence else AFFIRMED
    return note


def _read(note: Note, sentence: str, context: int) -> int:
    """Add a sentence to the note, and return the context at its end."""
    tokens = []
    for match in _token().finditer(sentence):
        kind, written = match.lastgroup, match[0]
        if kind == "symbol" and unicodedata.category(written[0])[0] != "S" and written[0] not in "-%?":
            continue  # Punctuation.
        word = written.casefold()
        context = AFFIRMED if word in _ENDS_SCOPE else context
        if word != written and not (not tokens and written.istitle() and len(word) > 2):
            note.spellings.append((written, context))
        tokens.append((word, context, "symbol" if word in _RESULTS else kind, *match.span()))
        context = FAMILY if word in _RELATIVES else NEGATED if word in _NEGATES else context
    if tokens:
        note.words += [*(token[:2] for token in tokens), (STOP, AFFIRMED)]
    label = ""  # The word that a number would be an amount of. A sign may stand between: "EF = 30".
    for (first, own, before, _, end), (second, _, after, start, _) in pairwise(tokens):
        gap = sentence[end:start]
        label = (
            first
            if before in ("word", "unspaced")
            else label
            if before == "symbol"
            else f"{label} /" * (gap == "/")
        )
        if "," in gap:
            label = ""
        elif "symbol" in (before, after) or before == after == "unspaced" or (":" in gap and after == "word"):
            note.pairs.append((f"{first} {second}", AFFIRMED if own == NEGATED else own))
        if after == "number" and label:
            note.amounts.update(_amount(f"{label} #", second))
        if before == "number" and after in ("word", "unspaced") and "," not in gap:
            note.amounts.update(_amount(f"# {second}", first))
    return context


def _amount(label: str, number: str) -> Iterator[tuple[str, float]]:
    """The label and the number's value, if it is one: a comma sets thousands apart, or is a decimal mark."""
    has_thousands = re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", number)
    plain = number.replace(",", "" if has_thousands else ".")
    if plain.count(".") < 2 and len(plain) < 20:
        yield label, float(plain)


@cache
def _token() -> re.Pattern[str]:
    # Python's \w leaves out combining marks, which are the vowels of many scripts.
    marks = "".join(mark for mark in map(chr, range(0x300, 0x12000)) if unicodedata.category(mark)[0] == "M")
    letter = rf"[^\W_{_UNSPACED}]"
    return re.compile(
        rf"(?P<number>((?<![\w)])-(?=\d))?\d+([.,]\d+)*)"
        rf"|(?P<unspaced>[{_UNSPACED}][{marks}]*)"
        rf"|(?P<word>{letter}({letter}|[{marks}])*)"
        rf"|(?P<symbol>\++|(?<!\w)-+|-+(?!\w)|[^\w\s-])"  # A hyphen within a word is no sign.
    )
