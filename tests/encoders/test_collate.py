"""Cells of any kind, which a user's `collate` makes into batches."""

import numpy as np
import pytest
import torch
from quick import ROLES, UNBALANCED, quick
from rich_cohorts import cohort, only
from stand_in_device import META, second_device
from torch import nn
from torch.nn.utils.rnn import pad_sequence

from cutorch import InputError, SurvivalHTE
from cutorch.encoders import Module
from cutorch.nuisance import HazardNetwork, supervision
from cutorch.parallel import ranks

pytestmark = UNBALANCED
COHORT = cohort()
RANDOM = np.random.default_rng(0)
BAGS = [signal + RANDOM.normal(0, 0.2, (RANDOM.integers(1, 9), 4)) for signal in COHORT.signal]


class Attention(nn.Module):
    def __init__(self, squash=torch.tanh):
        super().__init__()
        self.values, self.keys, self.squash = nn.Linear(4, 8), nn.Linear(4, 1), squash

    def forward(self, bags, real):
        weights = self.keys(bags).masked_fill(~real[..., None], -torch.inf).softmax(1)
        return (weights * self.squash(self.values(bags))).sum(1)


class Whole(Attention):
    """It takes the batch as one argument: a dict, or a list of bags."""

    def forward(self, batch):
        if isinstance(batch, dict):
            return super().forward(**batch)
        return torch.stack([self.values(bag).mean(0) for bag in batch])


class Letters(nn.Linear):
    """It takes strings as they are."""

    def forward(self, notes):
        counts = [[float(note.count(letter)) for letter in "KNMw"] for note in notes]
        return super().forward(torch.tensor(counts, device=self.weight.device))


def padded(bags):
    tensors = pad_sequence(list(map(torch.tensor, bags)), batch_first=True)
    return tensors, tensors.any(2)


def named(cells):
    return dict(zip(("bags", "real"), padded([cell["bag"] for cell in cells]), strict=True))


def cells_and_encoder(kind, folder):
    if kind == "paths":
        paths = [folder / f"{row}.txt" for row in range(len(BAGS))]
        for path, bag in zip(paths, BAGS, strict=True):
            np.savetxt(path, bag)
        return paths, Module(Attention(), collate=lambda own: padded([np.loadtxt(at, ndmin=2) for at in own]))
    dicts = [{"bag": bag} for bag in BAGS]
    return {
        "tuple": (BAGS, Module(Attention(), collate=padded)),
        "keywords": (dicts, Module(Attention(), collate=named)),
        "dict": (dicts, Module(Whole(), collate=named)),
        "list": (BAGS, Module(Whole(), collate=list)),
        "strings": (COHORT.note, Module(Letters(4, 4), collate=list)),
    }[kind]


def fitted(cells, encoder):
    table = only(COHORT).assign(cell=cells)
    choices = {"estimands": "rmst", "propensity": None, "hazards": HazardNetwork(steps=40)}
    return quick(**choices, encoders={"cell": encoder}).fit(table, **ROLES), table


@pytest.fixture(autouse=True)
def briefly_and_always_tuned(monkeypatch):
    monkeypatch.setattr(supervision, "MOST_STEPS", 5)
    monkeypatch.setattr(supervision, "LEAST_GAIN", -np.inf)


@pytest.mark.parametrize("kind", ["tuple", "keywords", "dict", "list", "strings", "paths"])
def test_cells_of_any_kind_adjust_for_their_confounder_and_survive_a_checkpoint(kind, tmp_path):
    torch.manual_seed(0)
    model, table = fitted(*cells_and_encoder(kind, tmp_path))
    effect = model.average_effects().iloc[0]
    assert abs(effect.estimate) < 3.5 * effect.std_error  # With no encoder it is over 5.
    model.save(path := tmp_path / "model.ckpt")
    loaded, expected = (
        SurvivalHTE.load(path, {"cell": cells_and_encoder(kind, tmp_path)[1]}),
        model.predict(table),
    )
    assert loaded.predict(table).equals(expected)
    assert loaded.predict(table[7:8]).to_numpy() == pytest.approx(expected[7:8].to_numpy(), abs=1e-3)


def test_an_empty_cell_never_reaches_collate_and_the_report_is_written(tmp_path):
    cells = [bag if row % 10 else None for row, bag in enumerate(BAGS)]
    model, table = fitted(cells, Module(Attention(), collate=padded))
    assert model.predict(table[:1]).to_numpy() == pytest.approx(model.predict(table)[:1].to_numpy(), abs=1e-3)
    model.report(tmp_path / "report.html")
    assert "cell: Attention" in (tmp_path / "report.html").read_text()


def test_loading_refuses_a_module_with_no_collate_or_that_computes_something_else(tmp_path):
    fitted(BAGS, Module(Attention(), collate=padded))[0].save(path := tmp_path / "model.ckpt")
    with pytest.raises(InputError, match="lacks the collate"):
        SurvivalHTE.load(path, {"cell": Attention()})
    with pytest.raises(InputError, match="computes other features"):
        SurvivalHTE.load(path, {"cell": Module(Attention(torch.relu), collate=padded)})


def test_padding_with_no_mask_is_refused():
    def unmasked(bags):
        return padded(bags)[0], torch.ones(len(bags), max(map(len, bags)), dtype=torch.bool)

    with pytest.raises(InputError, match=r"'cell'.*padding with no mask"):
        fitted(BAGS, Module(Attention(), collate=unmasked))


def test_a_cell_that_collate_cannot_take_is_named_by_its_row():
    cells = ["lost" if row == 417 else bag for row, bag in enumerate(BAGS)]
    with pytest.raises(InputError, match=r"'cell' cannot be made a batch by collate.* in 1 row: 417"):
        fitted(cells, Module(Attention(), collate=padded))


def test_bags_of_unlike_length_with_no_collate_are_refused_with_the_way_out():
    with pytest.raises(InputError, match="need a collate"):
        fitted(BAGS, nn.Sequential(nn.Flatten(), nn.LazyLinear(4)))


def test_a_batch_follows_its_module_to_another_device(monkeypatch):
    choices = {"hazards": HazardNetwork(width=4, steps=2), "head": "plugin"}
    cells, encoder = cells_and_encoder("keywords", None)
    table, model = only(COHORT).assign(cell=cells)[:100], quick(**choices, encoders={"cell": encoder})
    expected = model.fit(table, **ROLES).predict(table)
    monkeypatch.setattr(ranks, "device_for", lambda trainer: META)
    with second_device():
        assert model.fit(table, **ROLES).predict(table).to_numpy() == pytest.approx(expected, abs=0.02)
