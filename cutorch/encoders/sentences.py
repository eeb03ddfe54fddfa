"""A note's sentences. A line break ends one in a list, but not where a paragraph was wrapped."""

import re
import unicodedata
from collections.abc import Iterator

NARROWEST = 40  # Characters. With no full stop to go by, shorter lines are taken for a list.

BULLET = re.compile(r"([-*•·▪◦]|\d{1,2}[.)])\s")
_END = re.compile(r"[.;!。।؟](?!\d)|\?(?!\w)")
_HEADING = re.compile(r"([A-Z][\w/ ]{0,25}|\w+):")
_UNFINISHED = re.compile(r"([,(/]|\b(and|or|nor|of|any|for|with|without|to|the|has|had|not|denie[sd]))$")
_SPELLINGS = {
    r"[\u00ad\u200b-\u200f\ufeff]": "",  # Invisible characters.
    r"[\u2010-\u2015\u2212]": "-",
    r"(?i)n['’]t\b": " not",
    r"(?i)\b(e\.g|i\.e|vs)\.": " ",
    r"(?i)([+-])ve\b": r"\1 ",
    r"\t": " ",
    r"  +": " ",
}


def sentences_of(note: str) -> list[str]:
    """The sentences, alike however they were typed: with odd spaces, ligatures, loose accents or "isn’t"."""
    text = unicodedata.normalize("NFKC", note)
    for pattern, plain in _SPELLINGS.items():
        text = re.sub(pattern, plain, text)
    lines = [line.strip() for line in text.splitlines()]
    paragraphs = "".join(map(str.__add__, lines, _joints(lines))).split("\n")
    # The number of an item is no sentence, and no amount.
    paragraphs = [BULLET.sub("• ", line, 1) if BULLET.match(line) else line for line in paragraphs]
    return [sentence.strip() for line in paragraphs for sentence in _END.split(line)]


def _joints(lines: list[str]) -> Iterator[str]:
    """What stands after each line: a line break that ends a sentence, or what wrapping took out."""
    width = max(map(len, lines), default=0)
    starts_anew = [not line or bool(BULLET.match(line) or _HEADING.match(line)) for line in lines] + [True]
    stop_ahead = [False] * (len(lines) + 1)
    for at in reversed(range(len(lines))):
        stop_ahead[at] = not starts_anew[at] and (bool(_END.search(lines[at])) or stop_ahead[at + 1])
    for at, line in enumerate(lines, 1):
        if not line or starts_anew[at]:
            yield "\n"
            continue
        word = lines[at].split()[0]
        is_full = len(line) + 1 + len(word) > 0.9 * width
        if not word[0].isupper():
            wrapped = stop_ahead[at] or (is_full and width >= NARROWEST)
        else:  # A capital starts a new item, unless the whole word is in capitals, as an acronym is.
            wrapped = word.isupper() and is_full and stop_ahead[at]
        if wrapped and re.search("[a-z]-$", line[-2:]):
            yield ""
        else:
            yield " " if wrapped or _UNFINISHED.search(line[-10:].lower()) else "\n"
