"""Notes: a bag of words in their contexts, a small convolutional network, and perhaps a pretrained model."""

from collections import Counter
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn

from cutorch.encoders.pretrained import PooledText, Pretrained, WithModel
from cutorch.encoders.protocol import (
    Block,
    Cells,
    Ragged,
    Rows,
    bad_cells,
    commonest,
    digest_of,
    is_missing,
    strongest,
)
from cutorch.encoders.words import CONTEXTS, STOP, words_of

LONGEST = 200_000  # Characters in a note.
MOST_WORDS, MOST_IN_BAG, BAG_CELLS = 8000, 2000, 50_000_000
WIDTH, FILTERS, WINDOW = 16, 32, 5
GAP = [("", 0)] * (WINDOW // 2)  # After each note, so that no window reaches into the next.


@dataclass(frozen=True)
class Text(WithModel):
    """Cells are strings, of up to 200,000 characters. With no `model`, nothing is downloaded.

    Attributes:
        model: A Hugging Face name or a folder, whose embedding is one more view.
        finetune: Whether each fold tunes that model's last layers, in place of the small network.
    """

    def learn(self, table: pd.DataFrame) -> "TextReader":
        notes, pretrained = _notes(table), self._pretrained()
        words, in_context = Counter[str](), Counter[tuple[str, int]]()
        for own in (set(words_of(note)) for note in notes):
            words.update({word for word, _ in own})
            in_context.update(own)
        vocabulary = commonest(words, MOST_WORDS)
        places = {word: place for place, word in enumerate(vocabulary, 1)}
        bag = [
            places[word] * len(CONTEXTS) + context
            for word, context in commonest(in_context, min(MOST_IN_BAG, BAG_CELLS // len(notes)))
            if word in places and word != STOP
        ]
        return TextReader(vocabulary, np.array(bag, np.int64), pretrained, self.finetune)


@dataclass(frozen=True)
class TextReader:
    """A token is a word's place in the `vocabulary` from 1, or 0, times the contexts, plus its context."""

    trains: ClassVar[bool] = True
    vocabulary: list[str]
    bag: np.ndarray
    pretrained: Pretrained | None
    finetune: bool

    @property
    def embeds(self) -> bool:
        return self.pretrained is not None

    def read(self, table: pd.DataFrame) -> Cells:
        notes, places = _notes(table), {word: place for place, word in enumerate(self.vocabulary, 1)}
        tokens = [
            np.array(
                [places.get(word, 0) * len(CONTEXTS) + context for word, context in words_of(note) + GAP]
            )
            for note in notes
        ]
        ragged = Ragged((np.concatenate(tokens),), np.array([len(each) for each in tokens]))
        column = np.full((len(places) + 1) * len(CONTEXTS), len(self.bag))
        column[self.bag] = np.arange(len(self.bag))

        def windows(rows: Rows) -> tuple[Tensor, ...]:
            assert self.pretrained is not None
            return self.pretrained.windows([notes[each] for each in rows])

        def views(rows: Rows, device: torch.device) -> list[Block]:
            (owner, own), bag = ragged.take(rows), np.zeros((len(rows), len(self.bag) + 1), np.float32)
            bag[owner, column[own]] = 1
            if self.pretrained is None:
                return [bag[:, :-1]]
            return [bag[:, :-1], PooledText(self.pretrained, False).frozen(windows(rows), device)]

        present = np.array([bool(each) for each in notes])
        return Cells(present, windows if self.finetune else ragged.batch, views, digest_of(*ragged.items))

    def labels(self) -> list[list[str]]:
        places, contexts = np.divmod(self.bag, len(CONTEXTS))
        return [
            [
                CONTEXTS[context] + self.vocabulary[place - 1]
                for place, context in zip(places, contexts, strict=True)
            ]
        ]

    def network(self) -> nn.Module:
        return (
            PooledText(self.pretrained, True)
            if self.pretrained and self.finetune
            else Phrases(len(self.vocabulary))
        )


class Phrases(nn.Module):
    """Each filter's strongest window of words. A gate on the words before lets a cue switch a phrase off."""

    def __init__(self, words: int) -> None:
        super().__init__()
        self.words, self.contexts = (
            nn.Embedding(words + 1, WIDTH, padding_idx=0),
            nn.Embedding(len(CONTEXTS), WIDTH, 0),
        )
        self.windows = nn.Conv1d(WIDTH, FILTERS + 1, WINDOW, padding=WINDOW // 2)
        with torch.no_grad():
            self.words.weight.mul_(0.1)

    def forward(self, rows: Tensor, owner: Tensor, tokens: Tensor) -> Float[Tensor, "row filter"]:
        vectors = self.words(tokens // len(CONTEXTS)) + self.contexts(tokens % len(CONTEXTS))
        found = self.windows(vectors.T).T
        counted = (tokens >= len(CONTEXTS))[:, None]  # Windows on a gap would read two notes.
        return strongest(2 * found[:, 1:] * found[:, :1].sigmoid() * counted, owner, len(rows))


def _notes(table: pd.DataFrame) -> list[str]:
    column = table.iloc[:, 0]
    cells = [
        "" if is_missing(each) else str(each) if isinstance(each, int | float) else each for each in column
    ]
    if wrong := [at for at, each in enumerate(cells) if not isinstance(each, str)]:
        raise bad_cells(column, wrong, "holds no text", "Give each note as one string, or leave it empty.")
    if long := [at for at, each in enumerate(cells) if len(each) > LONGEST]:
        raise bad_cells(
            column, long, f"has over {LONGEST:,} characters", "Keep the part that matters at baseline."
        )
    return cells
