"""From the covariates and the encoders' cells to the `Inputs` that every model reads."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pandas as pd
import torch

from cutorch.core.findings import refusal
from cutorch.data import Cohort, Encoding
from cutorch.data.likeness import Likeness
from cutorch.encoders.choice import columns_of
from cutorch.encoders.fitted import FittedEncoder, FoldNetworks, Scaled, absent, gauges_of, views_of
from cutorch.encoders.protocol import Cells, Encoder, Reader
from cutorch.heads.regression import Features, in_chunks
from cutorch.networks.inputs import Encoded, Inputs, Schema
from cutorch.networks.objective import Training
from cutorch.networks.stage import Stage
from cutorch.networks.views import LEAST_COLUMNS, Views, learn_views
from cutorch.nuisance.hazards.protocol import HazardData
from cutorch.nuisance.ridge import Embedding
from cutorch.nuisance.supervision import train_fold
from cutorch.parallel import ranks
from cutorch.parallel.devices import plain_kernels
from cutorch.parallel.tensors import device_of, moved

AT_ONCE = 8192  # New patients.
MANY_LEVELS = 10  # From so many, a category's levels are shrunk together.
WIDE = 256  # Columns. Past these, the networks read only those for which a fold finds evidence.
SUMMARISED = 0.5  # The communality from which the factors can stand for a column.


@dataclass(frozen=True)
class Representation:
    """What turns the encoded covariates and the encoders' cells into the columns of `Inputs`."""

    views: Views | None = None
    encoders: list[FittedEncoder] = field(default_factory=list)

    def __call__(self, x: Features, raw: pd.DataFrame) -> Features:
        parts = [x, *(each(raw) for each in self.encoders)]
        if self.views is not None:
            chunks = (
                torch.from_numpy(x[rows]).to(device_of(self.views)) for rows in in_chunks(np.arange(len(x)))
            )
            parts.insert(1, np.vstack([self.views(each.double()).float().cpu().numpy() for each in chunks]))
        return np.hstack(parts) if len(parts) > 1 else x

    def feeding(
        self, compute: Callable[[Features, pd.DataFrame], np.ndarray], x: Features, raw: pd.DataFrame
    ) -> np.ndarray:
        """What `compute` gives for these patients' columns, which are never all held at once."""
        parts = [slice(start, start + AT_ONCE) for start in range(0, len(x), AT_ONCE)]
        with plain_kernels():
            if not len(x):
                return compute(x, raw)
            return np.concatenate([compute(self(x[rows], raw.iloc[rows]), raw.iloc[rows]) for rows in parts])


def represent(cohort: Cohort, stage: Stage) -> tuple[Representation, Inputs]:
    """Of the covariates alone."""
    views, schema = _viewed(cohort.x, schema_of(cohort.encoding), stage.then("views"))
    representation = Representation(moved(views, stage.device))
    return representation, Inputs(representation(cohort.x, cohort.raw), cohort.raw, schema)


def with_encoders(
    plain: Representation,
    inputs: Inputs,
    encoders: Mapping[str, Encoder],
    data: HazardData,
    training: Training,
    stage: Stage,
) -> tuple[Representation, Inputs]:
    tables = {name: inputs.raw[list(columns_of(name, each))] for name, each in encoders.items()}
    readers = {name: encoders[name].learn(table) for name, table in tables.items()}
    cells = {name: readers[name].read(table) for name, table in tables.items()}  # Before any training.
    for name in (name for name in readers if not cells[name].present.any()):
        raise refusal(
            f"The input {name!r} is empty in every row, so nothing in it can be adjusted for. Give the right "
            "column, or file of records, or exclude it.",
            [name],
        )
    fitted, parts, schema, places = [], [inputs.x], inputs.schema, {}
    for number, (name, reader) in enumerate(readers.items()):
        logging.getLogger("cutorch").info("Encoding %s", name)
        start, own = len(schema), stage.then(f"encoder{number}")
        encoder, blocks, schemas = _frozen(name, list(tables[name].columns), reader, cells[name], own)
        starts = start + np.cumsum([each.shape[1] for each in blocks])
        labels = {
            int(first) + at: each
            for first, names in zip(starts, reader.labels(), strict=False)
            for at, each in enumerate(names)
        }
        if reader.embeds:
            encoder, scores = _directed(encoder, blocks[1:], cells[name].present, data, training)
            blocks.append(scores)
            schemas += _by_fold(scores, len(training))
        if reader.trains:
            encoder, scores = _trained(encoder, cells[name], data, training, own)
            blocks.append(scores)
            schemas += _by_fold(scores, len(training))
        schema = reduce(Schema.then, schemas, schema)
        fitted.append(moved(encoder, stage.device))
        parts += blocks
        places[name] = Encoded(range(start, len(schema)), labels)
    return replace(plain, encoders=fitted), Inputs(np.hstack(parts), inputs.raw, schema, places)


def _frozen(
    name: str, columns: list[str], reader: Reader, cells: Cells, stage: Stage
) -> tuple[FittedEncoder, list[Features], list[Schema]]:
    """All that sees no treatment and no outcome, and so may use every row."""
    everyone = np.ones(len(cells.present), bool)
    missing = Scaled.of(absent(cells), everyone)
    scaled, blocks, schemas = [], [missing(absent(cells), everyone)], [Schema.plain(1)]
    frozen = views_of(cells, stage.device, name)
    for number, block in enumerate(frozen):
        own = Scaled.of(block, cells.present)
        x = own(block, cells.present)
        views, schema = _viewed(
            x[cells.present], Schema.plain(x.shape[1]), stage.then(f"views{number}"), wide=LEAST_COLUMNS
        )
        # A word or code matters more often than a factor. So does a direction that the folds learn.
        if reader.embeds or 2 * np.count_nonzero(block) < block.size:
            schema = replace(schema, screened=schema.screened | schema.is_view)
        scaled.append(own := replace(own, views=views))
        blocks.append(x if views is None else own(block, cells.present))
        schemas.append(schema)
    likeness = Likeness.of(gauges_of(cells, frozen, scaled), cells.known)
    return FittedEncoder(name, columns, reader, missing, scaled, likeness=likeness), blocks, schemas


def _by_fold(scores: Features, folds: int) -> list[Schema]:
    return [Schema.plain(scores.shape[1] // folds, fold) for fold in range(folds)]


def _directed(
    encoder: FittedEncoder, blocks: list[Features], present: np.ndarray, data: HazardData, training: Training
) -> tuple[FittedEncoder, Features]:
    embedding = Embedding.of(encoder.joined(blocks), present)
    folds = ranks.map_over_ranks(
        lambda fold: embedding.directions(data, training[fold : fold + 1]), range(len(training))
    )
    directions, scores = (np.hstack(each) for each in zip(*folds, strict=True))
    along = Scaled.of(scores, present)
    return replace(encoder, directions=directions, along=along), along(scores, present)


def _trained(
    encoder: FittedEncoder, cells: Cells, data: HazardData, training: Training, stage: Stage
) -> tuple[FittedEncoder, Features]:
    """The ranks share the folds."""
    folds = ranks.map_over_ranks(
        lambda fold: train_fold(
            encoder.reader, cells, data, training[fold : fold + 1], stage.then(f"fold{fold}")
        ),
        range(len(training)),
    )
    scores = np.hstack([each for _, each in folds])
    scaled = Scaled.of(scores, cells.present)
    networks = FoldNetworks(encoder.reader, [state for state, _ in folds])
    return replace(encoder, networks=networks, scores=scaled), scaled(scores, cells.present)


def _viewed(x: Features, schema: Schema, stage: Stage, wide: int = WIDE) -> tuple[Views | None, Schema]:
    """A block's views, and its schema with them. What they summarise is screened, as is a wide block."""
    views, communality = ranks.of_first(learn_views(x, stage))
    summarised, alone = communality > SUMMARISED, schema.category == 0
    screened = summarised & (summarised.sum() > LEAST_COLUMNS) | (
        schema.block[alone].bincount(minlength=len(schema))[schema.block] > wide
    )
    schema = replace(schema, screened=(screened | schema.screened) & alone)
    if views is None:
        return None, schema
    added = Schema.plain(views.factors).then(Schema.plain(len(views.shares)))
    return views, schema.then(replace(added, is_view=~added.is_view))


def schema_of(encoding: Encoding) -> Schema:
    sources, kinds = np.array(encoding.sources, int), np.array(encoding.kinds, str)
    many = (kinds == "level") & (np.bincount(sources, kinds == "level")[sources] >= MANY_LEVELS)
    category = np.zeros(len(sources), np.int64)
    category[many] = 1 + np.unique(sources[many], return_inverse=True)[1]
    # In a wide table, a numbered series such as gene_1, gene_2, ... must not drown the others.
    stems, family, size = np.unique([each.rstrip("0123456789") for each in encoding.names], False, True, True)
    series = (size[family] > LEAST_COLUMNS)[sources] & ((~many).sum() > WIDE)
    block = np.unique(np.where(series, family[sources], len(stems)), return_inverse=True)[1]
    own = {"block": block, "category": category, "screened": series}
    return replace(Schema.plain(len(sources)), **{name: torch.from_numpy(each) for name, each in own.items()})
