"""Cells that cannot be read are refused by their rows, and empty ones are missing values."""

import numpy as np
import pytest
import torch
from quick import ROLES, UNBALANCED, quick
from rich_cohorts import Tiny, cohort, only

from cutorch import DataWarning, InputError
from cutorch.core.findings import noting
from cutorch.encoders import Vector
from cutorch.networks.stage import Stage

TABLE = cohort(100)


def spoilt(name, cell):
    return only(TABLE).assign(**{name: [cell if row == 41 else each for row, each in enumerate(TABLE[name])]})


@pytest.mark.parametrize(
    ("name", "encoder", "cell", "message"),
    [
        ("scan", "image", "absent.png", "row: 41.*no file absent.png"),
        ("scan", "image", __file__, "row: 41.*no readable picture"),
        ("scan", "image", np.zeros(9), "row: 41.*grey or a colour"),
        ("scan", "image", np.broadcast_to(0, (9000, 9000)), "row: 41.*over 50,000,000"),
        ("note", "text", "a" * 200_001, "over 200,000 characters in 1 row: 41"),
        ("note", "text", ["a", "list"], "no text in 1 row: 41"),
        ("signal", "vector", np.zeros(5), "4 finite numbers in 1 row: 41"),
        ("signal", Tiny(), __file__, r"row: 41.*no \.npy file"),
        ("signal", Tiny(), np.ma.masked_less(np.arange(4), 1), "row: 41.*masked"),
        ("signal", Tiny(), np.zeros(5), r"row: 41.*\(5,\)"),
        ("signal", torch.nn.Flatten(0), np.zeros(4), r"shape \(24,\).*\(row, feature\)"),
        ("signal", torch.nn.Linear(9, 2), np.zeros(4), "fails on a batch"),
        ("records", "records", "I50", "with_records"),
        ("note", "prose", "", "Give one of text"),
        ("note", Vector("gene_*"), "", "No column matches"),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_bad_input_is_refused_before_any_training(name, encoder, cell, message, monkeypatch):
    monkeypatch.delattr(Stage, "train")
    with pytest.raises(InputError, match=message):
        quick(encoders={name: encoder}).fit(spoilt(name, cell), **ROLES)


@pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
def test_empty_cells_are_ordinary_missingness(monkeypatch):
    monkeypatch.setattr("cutorch.nuisance.supervision.MOST_STEPS", 5)
    inputs = ["note", "scan", "signal", "records"]
    table = TABLE.assign(**{name: TABLE[name].where(TABLE.index % 4 != at) for at, name in enumerate(inputs)})
    model = quick(encoders={"note": "text", "scan": "image"}).fit(table, **ROLES)
    assert model.predict(table[:2].assign(**dict.fromkeys(inputs))).notna().all(axis=None)


@UNBALANCED
def test_a_column_with_no_note_at_all_is_refused():
    with pytest.raises(InputError, match="'note' is empty in every row"):
        quick(encoders={"note": "text"}).fit(only(TABLE).assign(note=""), **ROLES)


@UNBALANCED
@pytest.mark.parametrize(
    ("name", "word"), [("note", "text"), ("scan", "image"), ("signal", "vector"), ("records", "records")]
)
def test_new_rows_that_lack_an_input_which_training_always_had_are_named(name, word, monkeypatch):
    monkeypatch.setattr("cutorch.nuisance.supervision.MOST_STEPS", 5)
    table = only(TABLE, name)
    model = quick(encoders={name: word}, head="plugin").fit(table, **ROLES)
    with pytest.warns(DataWarning, match=f"'{name}' was never empty in training, and is in 1 row.* 7"):
        model.predict(table.assign(**{name: table[name].where(table.index != 7)})[5:10])


@UNBALANCED
def test_an_input_that_is_often_empty_is_warned_of_only_if_many_rows_all_lack_it(monkeypatch):
    monkeypatch.setattr("cutorch.nuisance.supervision.MOST_STEPS", 5)
    table = only(TABLE, "note").assign(note=TABLE.note.where(TABLE.index % 4 > 0))
    model = quick(encoders={"note": "text"}, head="plugin").fit(table, **ROLES)
    with noting() as findings:
        model.predict(table[:50])
        model.predict(table[:2].assign(note=""))
    assert "new_values" not in findings.warnings
    with pytest.warns(DataWarning, match="'note' was given .* empty in every row here"):
        model.predict(table[:50].assign(note=""))
