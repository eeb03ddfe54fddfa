"""The directions that each fold learns of an embedding. A vector stands in for a pretrained model's."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from quick import ROLES, UNBALANCED, inputs_of, quick
from rich_cohorts import cohort, only

from cutorch import SurvivalHTE
from cutorch.core.grid import Grid
from cutorch.encoders.vector import VectorReader
from cutorch.fitting.first_stage import on_grid
from cutorch.nuisance import HazardNetwork
from cutorch.nuisance.ridge import Embedding
from cutorch.screening import make_cohort

pytestmark = UNBALANCED
TABLE, SEEN = cohort(900), np.arange(900) < 600
SICK, NOISE = TABLE.note.str.contains("Known").to_numpy(), np.random.default_rng(1).normal(size=(900, 200))


def spread(strength):
    """The trait lies along one axis of 200, whose variance is 1 + strength²."""
    return (NOISE + strength * (2 * SICK[:, None] - 1) / 200**0.5).astype(np.float32)


def learnt(x, table=TABLE, **changes):
    own = make_cohort(only(table), **ROLES)
    data = replace(on_grid(own, Grid(np.arange(9) / 2, np.arange(9) / 2), inputs_of(own)), **changes)
    return Embedding.of(x, np.ones(len(x), bool)).directions(data, torch.from_numpy(SEEN)[None])


def link(score, other, rows):
    return abs(np.corrcoef(score[rows], other[rows])[0, 1])


def test_a_thin_trait_is_found_and_looks_no_better_on_the_training_rows():
    weights, scores = learnt(x := spread(1.0))
    fitted, arm = x @ weights[:-1, 0] + weights[-1, 0], TABLE.treatment.to_numpy()
    assert scores[~SEEN, 0] == pytest.approx(fitted[~SEEN], abs=1e-4)
    assert link(fitted, SICK, ~SEEN) > 0.4  # The true axis reaches √½, and one column 0.07.
    # The arm depends on the input only through the trait.
    surprise = arm - np.where(SICK, 0.8, 0.2)
    side = np.sign(np.cov(fitted, SICK)[0, 1])
    honest, flattered = (
        side * np.corrcoef(each[SEEN], surprise[SEEN])[0, 1] for each in (scores[:, 0], fitted)
    )
    assert abs(honest) < 3 / 600**0.5 and flattered > honest + 1 / 600**0.5


def test_a_folds_directions_never_depend_on_that_folds_outcomes():
    spoilt = TABLE.assign(**{role: TABLE[role].where(SEEN, TABLE[role][::-1].to_numpy()) for role in ROLES})
    for before, after in zip(learnt(spread(1.0)), learnt(spread(1.0), spoilt), strict=True):
        assert before.any() and np.array_equal(before, after)


def test_a_clusters_rows_are_left_out_together():
    """Each of 200 patients is there three times, so the other two would give a row's arm away."""
    rows = np.arange(900) // 3
    table, x = TABLE.iloc[rows].reset_index(drop=True), spread(0)[rows]
    apart, together = (learnt(x, table, cluster=each)[1][:, 0] for each in (None, torch.from_numpy(rows)))
    outcomes = [table[each].to_numpy() for each in ("treatment", "event")]
    assert max(link(together, each, SEEN) for each in outcomes) < 0.25
    assert max(link(apart, each, SEEN) for each in outcomes) > 0.25


def test_an_embedding_that_never_varies_has_no_direction():
    assert not any(each.any() for each in learnt(np.ones((900, 5), np.float32)))


def test_the_directions_serve_the_nuisances_and_survive_a_checkpoint(monkeypatch, tmp_path):
    table, errors = only(TABLE).assign(signal=list(spread(1.0))), []
    for embeds in (False, True):
        monkeypatch.setattr(VectorReader, "embeds", embeds)
        model = quick(estimands="rmst", propensity=None, hazards=HazardNetwork(steps=60)).fit(table, **ROLES)
        errors.append(model.losses()["propensity"])
    assert errors[1] < errors[0] - 0.005
    model.save(path := tmp_path / "model.ckpt")
    assert SurvivalHTE.load(path).predict(table).equals(model.predict(table))
