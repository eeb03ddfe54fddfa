"""Notes: a bag of words in their contexts, a small convolutional network, and perhaps a pretrained model."""

import hashlib
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import conv2d, embedding, pad

from cutorch.core.errors import InputError
from cutorch.core.limits import FEWEST_PATIENTS
from cutorch.encoders.pretrained import Pretrained, ReaderWithModel, WithModel
from cutorch.encoders.protocol import (
    AT_ONCE,
    Block,
    Cells,
    Ragged,
    RowIndex,
    bad_cells,
    commonest,
    is_missing,
    strongest,
)
from cutorch.encoders.words import CONTEXTS, STOP, Note, Word, parse

LONGEST = 200_000  # Characters in a note.
MOST_WORDS, MOST_IN_BAG, MOST_AMOUNTS, BAG_CELLS = 8000, 2000, 100, 50_000_000
MOST_UNKNOWN = 0.2  # The share of the notes' tokens that a pretrained model may have no symbol for.
WIDTH, FILTERS, WINDOW = 16, 32, 5
GAP = [("", 0)] * (WINDOW // 2)  # After each note, so that no window reaches into the next.
BLOCK = 16  # Tokens. A note is padded to whole blocks.
TOKENS_AT_ONCE = 2**15
_DOCUMENT = re.compile(r"\S+\.(txt|md|rtf|pdf|docx?|html?)", re.IGNORECASE)


@dataclass(frozen=True)
class Text(WithModel):
    """An encoder of notes: strings of up to 200,000 characters. With no `model`, nothing is downloaded.

    Attributes:
        model: A Hugging Face name or a folder, whose embedding is one more view.
        finetune: Whether each fold tunes that model's last layers, in place of the small network.
    """

    def learn(self, table: pd.DataFrame) -> "TextReader":
        texts, pretrained = _texts(table), self.pretrained("text")
        if pretrained:
            _check_script(table.columns[0], texts, pretrained)
        patients, in_context, amounts = Counter[str](), Counter[Word](), defaultdict(list)
        for note in map(parse, texts):
            words = {*note.words, *note.pairs, *note.spellings}
            patients.update({word for word, _ in words})
            in_context.update(words)
            for label, value in note.amounts.items():
                amounts[label].append(value)
        # Capitals count only where the notes also spell the word in another way, as with "AA" and "aa".
        telling = {
            word: count
            for word, count in patients.items()
            if word == word.casefold() or patients[word.casefold()] - count >= FEWEST_PATIENTS
        }
        vocabulary = commonest(telling, MOST_WORDS)
        places, most = _places(vocabulary), min(MOST_IN_BAG, BAG_CELLS // len(texts))
        kept = {key: count for key, count in in_context.items() if key[0] in places and key[0] != STOP}
        bag = [places[word] + context for word, context in commonest(kept, most)]
        varied = {label: len(values) for label, values in amounts.items() if np.ptp(values)}
        usual = {label: _centre_and_scale(amounts[label]) for label in commonest(varied, MOST_AMOUNTS)}
        return TextReader(pretrained, self.finetune, vocabulary, np.array(bag, np.int64), usual)


def _places(vocabulary: list[str]) -> dict[str, int]:
    """The token of each word where it is affirmed."""
    return {word: place * len(CONTEXTS) for place, word in enumerate(vocabulary, 1)}


def _centre_and_scale(values: list[float]) -> tuple[float, float]:
    """The median and the interquartile range, to two digits, lest they be one patient's number."""
    low, median, high = np.quantile(values, (0.25, 0.5, 0.75))
    return float(f"{median:.2g}"), float(f"{high - low or np.std(values):.2g}")


def _check_script(name: str, texts: list[str], pretrained: Pretrained) -> None:
    sample = [text[:1000] for text in texts[:: 1 + len(texts) // 500] if text]
    tokenizer = pretrained.tokenizer
    tokens = [token for text in sample for token in tokenizer.encode(text, add_special_tokens=False)]
    if tokens.count(tokenizer.unk_token_id) > MOST_UNKNOWN * len(tokens):
        raise InputError(
            f"The pretrained model {pretrained.name!r} has no tokens for much of the notes in {name!r}. Give "
            "a model of their language, or leave model out."
        )


@dataclass(frozen=True)
class TextReader(ReaderWithModel):
    """A reader of notes. A token is a word's place in the vocabulary, times the contexts, plus its context.

    Attributes:
        vocabulary: Its places count from 1; 0 is any other word.
        bag: The tokens that have a column each.
        amounts: The centre and the scale of each amount that has a column, such as "creatinine #".
    """

    vocabulary: list[str]
    bag: np.ndarray
    amounts: dict[str, tuple[float, float]]

    def parse(self, text: str) -> Note:
        return parse(text)

    def read(self, table: pd.DataFrame) -> Cells:
        texts, places = _texts(table), _places(self.vocabulary)
        tokens, known = [], np.zeros((2, len(texts)), np.int64)
        amounts = np.zeros((len(texts), len(self.amounts)), np.float32)
        centres, scales = np.reshape([*self.amounts.values()], (-1, 2)).T
        for row, note in enumerate(map(self.parse, texts)):
            details = [(word, context) for word, context in note.pairs + note.spellings if word in places]
            words = note.words + GAP + (details + GAP if details else [])
            words += GAP[:1] * (-len(words) % BLOCK)
            tokens.append(np.array([places.get(word, 0) + context for word, context in words]))
            is_known = [word in places for word, _ in note.words if word[0].isalpha()]
            known[:, row] = sum(is_known), len(is_known)
            given = list(map(note.amounts.get, self.amounts, centres))
            amounts[row] = np.arcsinh((given - centres) / scales)
        ragged = Ragged((np.concatenate(tokens),), np.array(list(map(len, tokens))))
        column = np.full((len(places) + 1) * len(CONTEXTS), len(self.bag))
        column[self.bag] = np.arange(len(self.bag))

        def windows(rows: RowIndex) -> tuple[Any, ...]:
            assert self.pretrained is not None
            return self.pretrained.windows([texts[row] for row in rows])

        def views(rows: RowIndex, device: torch.device) -> list[Block]:
            (owner, own), bag = ragged.take(rows), np.zeros((len(rows), len(self.bag) + 1), np.float32)
            bag[owner, column[own]] = 1
            return [np.hstack([bag[:, :-1], amounts[rows]]), *self.embedding(lambda: windows(rows), device)]

        present = np.array(list(map(bool, texts)))
        digest = hashlib.sha256("\0".join(texts).encode(errors="replace")).hexdigest()
        bulk = (ragged.counts / TOKENS_AT_ONCE).clip(1 / AT_ONCE, 1)
        cells = Cells(present, ragged.batch, views, digest, known=(known[0], known[1]), bulk=bulk)
        return replace(cells, batch=windows, decodes=True, tuning=self.tuning) if self.finetune else cells

    def labels(self) -> list[list[str]]:
        tokens = (divmod(token, len(CONTEXTS)) for token in self.bag)
        words = [CONTEXTS[context] + self.vocabulary[place - 1] for place, context in tokens]
        return [[*words, *self.amounts]]

    def small_network(self) -> nn.Module:
        return Phrases(len(self.vocabulary))


class Phrases(nn.Module):
    """A small network that keeps each filter's strongest window of words. A gate lets a cue mute one."""

    def __init__(self, words: int) -> None:
        super().__init__()
        self.words = nn.Embedding(words + 1, WIDTH, padding_idx=0)
        self.contexts = nn.Embedding(len(CONTEXTS), WIDTH, padding_idx=0)
        self.windows = nn.Conv1d(WIDTH, FILTERS + 1, WINDOW, padding=WINDOW // 2)
        with torch.no_grad():
            self.words.weight.mul_(0.1)

    def forward(self, rows: Tensor, owner: Tensor, tokens: Tensor) -> Float[Tensor, "row filter"]:
        """Only the strongest windows have a gradient, so they are found first, and then computed again."""
        padded, blocks = pad(tokens, (WINDOW // 2, WINDOW // 2)), owner[::BLOCK]
        with torch.no_grad():
            line = self._vectors(padded)[None, None].permute(0, 3, 1, 2)  # Channels last, which is fastest.
            found = conv2d(line, self.windows.weight[:, :, None], self.windows.bias)[0, :, 0].T
            values = _gated(found[:, 1:], found[:, :1].contiguous(), tokens[:, None]).unflatten(
                0, (-1, BLOCK)
            )
            best = strongest(peaks := values.amax(1), blocks, len(rows))
        if not torch.is_grad_enabled():
            return best
        numbers = torch.arange(len(peaks), device=peaks.device)[:, None]
        block = strongest(numbers * (peaks == best[blocks]), blocks, len(rows))
        place = BLOCK * block + values.gather(0, block[:, None].expand(-1, BLOCK, -1)).argmax(1)
        vectors = self._vectors(padded.unfold(0, WINDOW, 1)[place]).flatten(2)
        weight, bias = self.windows.weight.mT.flatten(1), self.windows.get_parameter("bias")
        found, gate = (vectors * weight[1:]).sum(2) + bias[1:], vectors @ weight[0] + bias[0]
        return _gated(found, gate, tokens[place]) * (best > 0)

    def _vectors(self, tokens: Tensor) -> Float[Tensor, "... width"]:
        if tokens.numel() > (kinds := len(self.words.weight) * len(CONTEXTS)):  # A table of all is quicker.
            return embedding(tokens, self._vectors(torch.arange(kinds, device=tokens.device)))
        return self.words(tokens // len(CONTEXTS)) + self.contexts(tokens % len(CONTEXTS))


def _gated(found: Tensor, gate: Tensor, middle: Tensor) -> Tensor:
    """A window counts only if its `middle` token is a known word. One about a gap would read two notes."""
    return found * (2 * gate.sigmoid() * (middle >= len(CONTEXTS)))


def _texts(table: pd.DataFrame) -> list[str]:
    column = table.iloc[:, 0]
    cells = [
        "" if is_missing(cell) else str(cell) if isinstance(cell, int | float) else cell for cell in column
    ]
    if wrong := [row for row, cell in enumerate(cells) if not isinstance(cell, str)]:
        raise bad_cells(column, wrong, "holds no text", "Give each note as one string, or leave it empty.")
    if long := [row for row, cell in enumerate(cells) if len(cell) > LONGEST]:
        raise bad_cells(
            column, long, f"has over {LONGEST:,} characters", "Keep the part that matters at baseline."
        )
    paths = [row for row, cell in enumerate(cells) if len(cell) < 300 and _DOCUMENT.fullmatch(cell)]
    if 2 * len(paths) > sum(map(bool, cells)):
        raise bad_cells(column, paths, "holds the name of a file", "Put each file's text in its cell.")
    return cells
