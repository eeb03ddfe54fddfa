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
from typing import NamedTuple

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


class Token(NamedTuple):
    """A word, a number or a sign, in lower case; and the spaces and punctuation before it."""

    word: str
    context: int
    kind: str
    gap: str


def parse(text: str) -> Note:
    note, heading = Note(), AFFIRMED
    for sentence in filter(None, sentences_of(text)):
        # The items of a list under "Denies:" or "Family history:" have that heading's context.
        heading = heading if BULLET.match(sentence) else AFFIRMED
        context = NEGATED if _NEGATES_ALL.search(sentence.casefold()) else heading
        tokens, end = list[Token](), 0
        for match in _token().finditer(sentence):
            written, word = match[0], match[0].casefold()
            context = AFFIRMED if word in _ENDS_SCOPE else context
            if word != written and (tokens or len(word) <= 2 or not written.istitle()):
                note.spellings.append((written, context))
            kind = "sign" if word in _RESULTS else str(match.lastgroup)
            tokens.append(Token(word, context, kind, sentence[end : match.start()]))
            end = match.end()
            context = FAMILY if word in _RELATIVES else NEGATED if word in _NEGATES else context
        if tokens:
            note.words += [*(token[:2] for token in tokens), (STOP, AFFIRMED)]
            note.pairs += _pairs(tokens)
            note.amounts.update(_amounts(tokens))
        heading = context if sentence.endswith(":") else heading
    return note


def _pairs(tokens: list[Token]) -> Iterator[Word]:
    """The neighbours that belong together. A pair holds its own answer, so no earlier cue denies it."""
    for first, second in pairwise(tokens):
        signed = "sign" in (first.kind, second.kind) and "," not in second.gap
        answered = ":" in second.gap and second.kind == "word"
        if signed or answered or first.kind == second.kind == "character":
            yield f"{first.word} {second.word}", FAMILY if first.context == FAMILY else AFFIRMED


def _amounts(tokens: list[Token]) -> Iterator[tuple[str, float]]:
    """Each number with the word before it, and with the word after it, within a clause."""
    label = ""
    for first, second in pairwise(tokens):
        if "," in second.gap or (first.kind == "number" and second.gap != "/"):
            label = ""
        elif first.kind == "number":  # The first of two, as in "BP 120/80".
            label = label and f"{label} /"
        elif first.kind != "sign":  # A sign may stand between a word and its number, as in "EF = 30".
            label = first.word
        if second.kind == "number" and label:
            yield from _amount(f"{label} #", second.word)
        if first.kind == "number" and second.kind in ("word", "character") and "," not in second.gap:
            yield from _amount(f"# {second.word}", first.word)


def _amount(label: str, number: str) -> Iterator[tuple[str, float]]:
    """The label and the number's value, if it is one: a comma sets thousands apart, or is a decimal mark."""
    has_thousands = re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", number)
    plain = number.replace(",", "" if has_thousands else ".")
    if plain.count(".") < 2 and len(plain) < 20:
        yield label, float(plain)


@cache
def _token() -> re.Pattern[str]:
    # Python's \w leaves out combining marks, which are the vowels of many scripts; and it has no \p{M}.
    marks, symbols = (
        re.escape("".join(code for code in map(chr, range(0x10000)) if unicodedata.category(code)[0] == kind))
        for kind in "MS"
    )
    letter = rf"[^\W_{_UNSPACED}]"
    return re.compile(
        r"(?P<number>(?:(?<![\w)])-)?\d+(?:[.,]\d+)*)"
        rf"|(?P<word>{letter}+(?:[{marks}]+{letter}*)*)"
        rf"|(?P<character>[{_UNSPACED}][{marks}]*)"
        rf"|(?P<sign>\++|(?<!\w)-+|-+(?!\w)|[%?{symbols}\U0001f000-\U0001faff])"  # No hyphen within a word.
    )
