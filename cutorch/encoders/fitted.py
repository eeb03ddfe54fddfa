"""An encoder once it is fitted: from cells to columns, for a cohort's rows and for new ones."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor, nn
from tqdm import tqdm

from cutorch.core.findings import refusal, warn
from cutorch.core.wording import counted, listed
from cutorch.data.likeness import Likeness
from cutorch.encoders.loading import chunks, outputs_of
from cutorch.encoders.protocol import Block, Cells, Reader, RowIndex, another_module, not_finite
from cutorch.networks.layers import hold
from cutorch.networks.views import Views
from cutorch.parallel import ranks
from cutorch.parallel.devices import seeded
from cutorch.parallel.tensors import device_of

DROPOUT = 0.1
FINENESS = 2**10  # Rounding hides the last digits, in which equal cells differ from batch to batch.
MOST = 8.0  # In standard deviations.
UNLIKELY = 1e-3  # The chance that all the new cells are empty, below which a wrong file is suspected.

State = dict[str, Tensor]


class Scorer(nn.Module):
    """An encoder's network, and a linear map to what its features add to each log odds and log hazard."""

    centre: Float[Tensor, " feature"]
    scale: Float[Tensor, " 1"]

    def __init__(self, body: nn.Module, features: Float[Tensor, "row feature"], outputs: int) -> None:
        """The `features` of some rows, before any training, set the scale that the map reads."""
        super().__init__()
        self.body, self.dropout = body, nn.Dropout(DROPOUT)
        self.weight = nn.Parameter(torch.zeros(outputs, features.shape[1], dtype=torch.float32))
        spread = features.var(0, correction=0).sum().sqrt()
        hold(
            self,
            centre=features.mean(0),
            scale=1 / torch.where(spread > 1e-6, spread / 2, 1)[None].clamp(min=0.25),
        )

    def forward(self, *batch: Any) -> Float[Tensor, "row output"]:
        return self.last_layer(self.body(*batch))

    def last_layer(self, features: Float[Tensor, "row feature"]) -> Float[Tensor, "row output"]:
        return self.dropout((features - self.centre) * self.scale) @ self.weight.T

    @property
    def learnt(self) -> State:
        """Its state, less the frozen parameters."""
        parameters = self.named_parameters(remove_duplicate=False)
        frozen = {name for name, each in parameters if not each.requires_grad}
        return {name: each for name, each in self.state_dict().items() if name not in frozen}


class FoldNetworks(nn.Module):
    """Each fold's trained copies of an encoder's network. It has none if they taught it nothing."""

    def __init__(self, reader: Reader, states: Sequence[Sequence[State]]) -> None:
        super().__init__()
        self.reader = reader
        self.folds: Any = nn.ModuleList(nn.ModuleList(map(self._built, fold)) for fold in states)

    def _built(self, state: State) -> Scorer:
        with seeded(0):
            body = self.reader.network()
        assert body is not None
        scorer = Scorer(body.float(), state["centre"][None], len(state["weight"]))
        try:
            unknown = scorer.load_state_dict(state, strict=False).unexpected_keys
        except RuntimeError as error:
            raise another_module(body, str(error).splitlines()[-1].strip()) from None
        if unknown:
            raise another_module(body, f"it lacks {unknown[0]}")
        if more := scorer.learnt.keys() - state.keys():
            raise another_module(body, f"it has {min(more)} besides")
        return scorer.eval()

    @property
    def states(self) -> list[list[State]]:
        return [[scorer.learnt for scorer in fold] for fold in self.folds]

    def forward(self, *batch: Any) -> Float[Tensor, "row kept*output"]:
        """The mean scores of each fold that has networks."""
        kept = (torch.stack([scorer(*batch) for scorer in fold]).mean(0) for fold in self.folds if len(fold))
        return torch.hstack(list(kept))

    def scores(self, cells: Cells, columns: int) -> Block:
        """Every fold's scores, in so many columns in all. Those of an empty cell are 0."""
        scores = np.zeros((len(cells.present), columns), np.float32)
        kept = np.repeat([len(fold) > 0 for fold in self.folds], columns // len(self.folds))
        if kept.any() and len(rows := np.flatnonzero(cells.present)):
            scores[np.ix_(rows, kept)] = outputs_of(self, cells, rows)
        return scores


@dataclass(frozen=True)
class Scaled:
    """A block of columns, standardised over the rows that have them, and then its views."""

    centre: Float[Tensor, " column"]
    scale: Float[Tensor, " column"]
    views: Views | None = None

    @classmethod
    def of(cls, block: Block, present: np.ndarray) -> "Scaled":
        values = torch.from_numpy(block[present])
        centre = values.nanmean(0).nan_to_num()
        spread = (values - centre).square().nanmean(0).sqrt().nan_to_num()
        binary = ((values == 0) | (values == 1)).all(0)  # A rare one must not stand at many deviations.
        scale = 1 / torch.where(binary, spread.clamp(min=1 / MOST), spread)
        return cls(centre, torch.where(spread > 1e-6 * centre.abs() + 1e-12, scale, 0))

    def squares(self, block: Block) -> Float[np.ndarray, " row"]:
        """Each row's sum of squared standard scores, with none drawn in."""
        return np.nansum(((block - self.centre.cpu().numpy()) * self.scale.cpu().numpy()) ** 2, 1, float)

    def __call__(self, block: Block, present: np.ndarray) -> Block:
        """What is missing stands at the mean."""
        x = (torch.from_numpy(block).to(self.centre.device) - self.centre) * self.scale
        x = x.nan_to_num().clamp(-MOST, MOST) * torch.from_numpy(present).to(x)[:, None]
        x = (x * FINENESS).round() / FINENESS
        return (x if self.views is None else torch.cat([x, self.views(x.double()).to(x)], 1)).cpu().numpy()


@dataclass(frozen=True)
class FittedEncoder:
    """Its columns: an indicator of a missing cell, its blocks, and each fold's directions and scores."""

    name: str
    columns: list[str]
    reader: Reader
    missing: Scaled
    blocks: list[Scaled]
    networks: FoldNetworks | None = None
    scores: Scaled | None = None
    directions: Float[np.ndarray, "column+1 direction"] | None = None
    along: Scaled | None = None
    likeness: Likeness = field(default_factory=lambda: Likeness({}))

    @property
    def width(self) -> int:
        parts = [each for each in (self.missing, *self.blocks, self.along, self.scores) if each is not None]
        views = [each.views for each in parts if each.views is not None]
        return sum(len(each.centre) for each in parts) + sum(
            each.factors + len(each.shares) for each in views
        )

    def __call__(self, raw: pd.DataFrame) -> Block:
        cells, views, gauges = self._read(raw)
        if found := list(self.likeness.contradictions(self.name, gauges, cells.known)):
            raise refusal(found[0], [self.name])
        self._warn_if_empty(raw.index[~cells.present], len(raw))
        own = zip(self.blocks, views, strict=True)
        parts = [
            self.missing(absent(cells), np.ones(len(raw), bool)),
            *(each(block, cells.present) for each, block in own),
        ]
        if self.directions is not None and self.along is not None:
            scores = self.joined(parts[1:]) @ self.directions[:-1].astype(float) + self.directions[-1]
            parts.append(self.along(scores.astype(np.float32), cells.present))
        if self.networks is not None and self.scores is not None:
            if not np.isfinite(scores := self.networks.scores(cells, len(self.scores.centre))).all():
                raise not_finite(self.name)
            parts.append(self.scores(scores, cells.present))
        return np.hstack(parts)

    def supported(self, raw: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Whether each row's cell is like those in training, and whether it has one at all."""
        cells, _, gauges = self._read(raw)
        unusual = self.likeness.unusual(gauges, cells.known, len(raw))
        other_kind = any(self.likeness.contradictions(self.name, gauges, cells.known))
        sometimes_empty = float(self.missing.centre[0]) > 0
        return np.where(cells.present, ~unusual & (not other_kind), sometimes_empty), cells.present

    def _read(self, raw: pd.DataFrame) -> tuple[Cells, list[Block], dict[str, np.ndarray]]:
        cells = self.reader.read(raw[self.columns])
        views = views_of(cells, device_of(self), self.name)
        return cells, views, gauges_of(cells, views, self.blocks)

    def joined(self, blocks: Sequence[Block]) -> Block:
        """Its scaled blocks without their views. Each has length 1 in each row, lest long notes lead."""
        own = (block[:, : len(each.centre)] for each, block in zip(self.blocks, blocks, strict=True))
        return np.hstack([each / np.linalg.norm(each, axis=1, keepdims=True).clip(min=1e-6) for each in own])

    def _warn_if_empty(self, empty: pd.Index, rows: int) -> None:
        """Of new rows that lack the input, where training gives no reason to expect that."""
        share = float(self.missing.centre[0])
        if len(empty) and share == 0:
            found = f"never empty in training, and is in {counted(len(empty), 'row')}"
        elif len(empty) == rows and share**rows < UNLIKELY:
            found = "given for patients in training, and is empty in every row here"
        else:
            return
        warn(
            "new_values",
            f"The input {self.name!r} was {found}. The training average stands in for it. Check that the "
            "right column, or file of records, was given.",
            [self.name],
            kind="empty",
            private=f"By row: {listed(empty.tolist())}.",
        )


def gauges_of(cells: Cells, views: Sequence[Block], scaled: Sequence[Scaled]) -> dict[str, np.ndarray]:
    """The reader's gauges, and one that serves every encoder: how far a row's views lie from the mean."""
    gauges = dict(cells.gauges)
    if width := sum(block.shape[1] for block in views):
        squares = sum(scale.squares(block) for block, scale in zip(views, scaled, strict=True))
        gauges["distance from the average patient's"] = np.sqrt(squares / width)
    return {name: np.where(cells.present, values, np.nan) for name, values in gauges.items()}


def absent(cells: Cells) -> Block:
    return (~cells.present[:, None]).astype(np.float32)


def views_of(cells: Cells, device: torch.device, name: str) -> list[Block]:
    """Of all the rows. The ranks share the work."""

    def share(own: Sequence[RowIndex]) -> list[list[Block]]:
        shown = tqdm(own, f"Encoding {name}", leave=False, delay=2, disable=not sys.stderr.isatty())
        return [cells.views(rows, device) for rows in shown]

    found = ranks.in_shares(share, chunks(cells, np.arange(len(cells.present))))
    return [np.vstack(blocks) for blocks in zip(*found, strict=True)]
