"""A note's words, each with its context: affirmed, negated, or said of a relative; and its signs and amounts.

The contexts follow ConText (Harkema and others, 2009), with English cues. In other languages every word is
affirmed, and the network alone learns what negates.
"""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import NamedTuple

from cutorch.encoders.sentences import BULLET, sentences_of

AFFIRMED, NEGATED, FAMILY = range(3)
CONTEXTS = ("", "no ", "family: ")
STOP = "."

_NEGATES = "no not never without denies denied deny nor neither negative absence"
_NEGATES_ALL = re.compile(r"\b(rule[sd]? out|excluded|unlikely|not (seen|present|found|detected))\b")
_RELATIVES = (
    "family mother father mum mom dad parent parents brother sister sibling son daughter aunt uncle cousin "
    "grandmother grandfather wife husband fhx"
)
_CUES = dict.fromkeys(_NEGATES.split(), NEGATED) | dict.fromkeys(_RELATIVES.split(), FAMILY)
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
    """A word, a number, a sign or a character, in lower case; and the context that it opens, if any."""

    word: str
    kind: str
    cue: int | None = None


def parse(text: str) -> Note:
    note, heading, start = Note(), AFFIRMED, Token("", "word")
    for sentence in filter(None, sentences_of(text)):
        # The items of a list under "Denies:" or "Family history:" have that heading's context.
        heading = heading if BULLET.match(sentence) else AFFIRMED
        context = NEGATED if _NEGATES_ALL.search(sentence.casefold()) else heading
        parts, last, label = _tokens().split(sentence), start, ""
        for gap, written in zip(parts[:-1:2], parts[1::2], strict=True):
            word, kind, cue = token = _token(written)
            if (kind != "word" or last.kind != "word" or ":" in gap) and last is not start:
                _pair(note, last, gap, token)
                label = _amounts(note, last, gap, token, label)
            context = AFFIRMED if word in _ENDS_SCOPE else context
            if word != written and (last is not start or len(word) <= 2 or not written.istitle()):
                note.spellings.append((written, context))
            note.words.append((word, context))
            context, last = cue or context, token
        if last is not start:
            note.words.append((STOP, AFFIRMED))
        heading = context if sentence.endswith(":") else heading
    return note


def _pair(note: Note, first: Token, gap: str, second: Token) -> None:
    """Add neighbours that belong together. A pair holds its own answer, so no earlier cue denies it."""
    signed = "sign" in (first.kind, second.kind) and "," not in gap
    if signed or (":" in gap and second.kind == "word") or first.kind == second.kind == "character":
        note.pairs.append(
            (f"{first.word} {second.word}", FAMILY if note.words[-1][1] == FAMILY else AFFIRMED)
        )


def _amounts(note: Note, first: Token, gap: str, second: Token, label: str) -> str:
    """Add a number with the word before or after it, within a clause. Return the next number's `label`."""
    if "," in gap or (first.kind == "number" and gap != "/"):
        label = ""
    elif first.kind == "number":  # The first of two, as in "BP 120/80".
        label = label and f"{label} /"
    elif first.kind != "sign":  # A sign may stand between a word and its number, as in "EF = 30".
        label = first.word
    if second.kind == "number" and label:
        note.amounts |= _amount(f"{label} #", second.word)
    if first.kind == "number" and second.kind in ("word", "character") and "," not in gap:
        note.amounts |= _amount(f"# {second.word}", first.word)
    return label


def _amount(label: str, number: str) -> dict[str, float]:
    """The number's value by its label, if it has one: a comma sets thousands apart, or is a decimal mark."""
    has_thousands = "," in number and re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", number)
    plain = number.replace(",", "" if has_thousands else ".")
    return {label: float(plain)} if plain.count(".") < 2 and len(plain) < 20 else {}


@lru_cache(2**15)
def _token(written: str) -> Token:
    word, kind = written.casefold(), next(kind for kind, form in _forms().items() if re.match(form, written))
    return Token(word, "sign" if word in _RESULTS else kind, _CUES.get(word))


@cache
def _tokens() -> re.Pattern[str]:
    return re.compile(f"(?! )({'|'.join(_forms().values())})")


@cache
def _forms() -> dict[str, str]:
    """The pattern of each kind of token, in the order in which they are tried."""
    # Python's \w leaves out combining marks, which are the vowels of many scripts; and it has no \p{M}.
    marks, symbols = (
        re.escape("".join(code for code in map(chr, range(0x10000)) if unicodedata.category(code)[0] == kind))
        for kind in "MS"
    )
    letter = rf"[^\W_{_UNSPACED}]"
    return {
        "number": r"(?:(?<![\w)])-)?\d+(?:[.,]\d+)*",
        "word": rf"{letter}+(?:[{marks}]+{letter}*)*",
        "character": rf"[{_UNSPACED}][{marks}]*",
        "sign": rf"\++|(?<!\w)-+|-+(?!\w)|[%?{symbols}\U0001f000-\U0001faff]",  # No hyphen within a word.
    }
