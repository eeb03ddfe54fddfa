"""A note's words, each with its context: affirmed, negated, or said of a relative.

The contexts follow ConText (Harkema and others, 2009), with English cues. In other languages every word is
affirmed, and the network alone learns what negates.
"""

import re
import unicodedata

AFFIRMED, NEGATED, FAMILY = range(3)
CONTEXTS = ("", "no ", "family: ")
STOP = "."

_WORD = re.compile(r"[\u3040-\u30ff\u3400-\u9fff]|[^\W\u3040-\u30ff\u3400-\u9fff]+")
_SENTENCE = re.compile(r"[.;!?。](?!\d)|\n")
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


def _plain(note: str) -> str:
    """Alike however it was typed: with no-break or double spaces, ligatures, loose accents or "isn’t"."""
    text = unicodedata.normalize("NFKC", note).casefold()
    return re.sub(r"[ \t]+", " ", re.sub(r"n['’]t\b", " not", text))


def words_of(note: str) -> list[tuple[str, int]]:
    """With a `STOP` after each sentence."""
    found = []
    for sentence in _SENTENCE.split(_plain(note)):
        context = NEGATED if _NEGATES_ALL.search(sentence) else AFFIRMED
        for word in (words := _WORD.findall(sentence)):
            context = AFFIRMED if word in _ENDS_SCOPE else context
            found.append((word, context))
            context = FAMILY if word in _RELATIVES else NEGATED if word in _NEGATES else context
        if words:
            found.append((STOP, AFFIRMED))
    return found
