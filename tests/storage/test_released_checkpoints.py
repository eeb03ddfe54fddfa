"""Checkpoints of every released format go on opening, whole, and giving the same answers.

Run this file to write those of a new format. It never replaces the files of an earlier one.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from quick import HEADS, ROLES, quick
from rich_cohorts import Tiny, cohort
from torch import nn

from cutorch import Numerics, SurvivalHTE
from cutorch.core.serious import SERIOUS
from cutorch.datasets import simulate
from cutorch.encoders import Vector
from cutorch.heads import Constant, Forest, Linear, Neural, Plugin, Stack
from cutorch.nuisance import DeepHit, HazardNetwork, LogisticHazard
from cutorch.storage import checkpoint
from cutorch.storage.kinds import KINDS, READERS
from cutorch.storage.tree import Kind, pack, unpack

FOLDER = Path(__file__).parents[1] / "checkpoints"
FILES = sorted(FOLDER.glob("format_*/*.ckpt"))
PATIENTS = pd.DataFrame(
    {
        "x1": [-1.0, 0.2, np.nan, 1.5],
        "x2": [0.5, -0.3, 1.0, 0.0],
        "marker": [0.2, 1.0, 3.0, 9.0],
        "site": ["north", "south", "south", "west"],
    }
    | {name: each for name, each in cohort(4).items() if name in ("note", "scan", "signal", "records")}
    | {f"gene{j}": np.sin(j + np.arange(4)) for j in range(40)}
)


def opened(path):
    return SurvivalHTE.load(
        path, encoders={"signal": Tiny()}, hazards=nn.LazyLinear(3), head=nn.LazyLinear(3)
    )


def answers(model):
    tables = {
        "effects": model.predict(PATIENTS),
        "averages": model.average_effects(),
        "means": model.adjusted_means("overlap"),
        "balance": model.diagnostics().balance.select_dtypes("number"),
        "curves": pd.concat(model.predict_curves(PATIENTS, "cif_1")),
    }
    if model.summary_.aalen_johansen is not None:
        tables |= {
            "unadjusted": model.unadjusted_effects(),
            "supported": model.supported(PATIENTS).astype(float),
        }
    if model.intervals:
        tables["intervals"] = pd.concat(model.predict_interval(PATIENTS))
    return {name: table.to_numpy().tolist() for name, table in tables.items()}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_it_gives_the_answers_that_it_gave_when_written(path):
    expected, actual = json.loads(path.with_suffix(".json").read_text()), answers(opened(path))
    for name, values in expected.items():
        assert np.array(actual[name]) == pytest.approx(np.array(values), abs=1e-6), name


def test_the_kept_checkpoints_hold_every_kind_that_the_format_has(monkeypatch):
    class Watched(dict):
        def __getitem__(self, name):
            met.add(name)
            return super().__getitem__(name)

        def __or__(self, other):
            return Watched(dict(self) | other)

    met = set()
    monkeypatch.setattr(checkpoint, "READERS", {key: Watched(each) for key, each in READERS.items()})
    for path in FILES:
        opened(path)
    # A user's module has a reader of its own, and the kept checkpoints must open with no download.
    assert met >= set(KINDS) - {"own_encoder", "pretrained", "pretrained_3"}


@pytest.mark.parametrize("name", KINDS)
def test_the_format_leaves_out_no_field_of_what_it_stores(name):
    kind = KINDS[name]
    fields = set(inspect.signature(kind.cls).parameters) - {"args", "kwargs"}
    if fields & {"buffers", "draws"}:
        fields = fields - {"buffers", "draws"} | set(kind.cls.__annotations__)
    given_again = {"module", "learning_rate", "steps", "batch_size", "collate"}
    never_stored = {"own_encoder": given_again, "finding": {"private"}, "coding": {"design"}}
    never_stored |= {"network": {"used"}, "backbones": {"module"}}
    assert set(kind.attributes.values()) == fields - never_stored.get(name, set())


def test_a_renamed_attribute_keeps_its_stored_name():
    Renamed = dataclasses.make_dataclass("Renamed", ["strength"])
    kinds, stored = {"linear": Kind(Renamed, penalty="strength")}, pack(Linear(2.0), KINDS, {})
    assert unpack(stored, kinds, {}) == Renamed(2.0) and pack(Renamed(2.0), kinds, {}) == stored


def write_new_format():
    frame = simulate("xu3", seed=0, n=500).frame
    frame = frame[[*ROLES, "x1", "x2"]].assign(
        x1=frame.x1.mask(frame.index % 20 == 0),
        marker=np.exp(1.5 * frame.x3),
        site=np.array(["north", "south", "west"])[(frame.x4 + frame.x5).astype(int)],
    )
    models = {
        "stack": {"head": [HEADS["neural"], HEADS["linear"], HEADS["stack"]], "propensity": None},
        "constant": {"head": Constant(), "learner": "t", "hazards": HazardNetwork("s", 4, 40)},
        "linear": {
            "head": Linear(),
            "learner": "x",
            "hazards": HazardNetwork("t", 4, 40),
            "propensity": None,
        },
        "neural": {"head": Neural(4, 30), "learner": "aiptw", "hazards": DeepHit(4, 5)},
        "shared_trunk": {"head": Neural(4, 30), "learner": "mt", "cut": "bj"},
        "boosted": {"head": HEADS["boosted"], "learner": "s", "hazards": LogisticHazard(4, 5)},
        "forest": {"head": Forest(16, 20), "learner": "causal_forest", "intervals": True},
        "plugin": {"head": Plugin(), "learner": "plugin"},
        "default": {"head": Stack(), "intervals": True, "propensity": None},
        "modifiers": {"modifiers": ["x2", "site"]},
    }
    total, rows = {"estimands": ["rmtl_1", "cif_2"], "propensity": None}, np.arange(len(frame))
    arms = frame.assign(treatment=np.where(rows % 3, frame.treatment.map({0: "none", 1: "A"}), "B"))
    late = frame.assign(entry=rows % 4 / 3).query("time > entry")
    visits = pd.DataFrame(
        {"id": [*rows, *rows], "time": [*0 * rows, *frame.time / 2], "dose": [*rows % 2, *rows % 3]}
    )
    # A square that the search must find; a site and a range with nobody treated; a code for missing.
    curved = frame.assign(
        time=frame.time * np.exp(1 - frame.x2**2).clip(0.05),
        treatment=frame.treatment * (frame.site != "west") * (frame.x2 > -1),
        x1=frame.x1.fillna(-99),
    )
    cases = {name: (frame, choices, {}) for name, choices in models.items()} | {
        "arms": (arms, total | {"head": "stack", "intervals": True}, {"arms": ["none", "A", "B"]}),
        "entry": (late, total, {"entry": "entry", "landmark": 0.2}),
        "history": (frame.assign(id=rows), total, {"id": "id", "history": visits}),
        "later": (
            frame.assign(id=rows, treatment=(frame.time / 2).where(frame.treatment == 1)),
            total,
            {
                "id": "id",
                "history": visits.assign(time=visits.time / 2),
                "treatment": None,
                "treatment_time": "treatment",
                "grace": 1,
            },
        ),
        "recurrent": (
            frame.assign(id=rows),
            {"estimands": ["count", "cif_1"]},
            {"id": "id", "recurrences": visits.query("time > 0 and dose > 0")[["id", "time"]]},
        ),
        "backbone": (frame, total | {"hazards": nn.LazyLinear(3), "head": nn.LazyLinear(3)}, {}),
        "gaps": (curved, total, {"missing": [-99], "desirable": [2]}),
    }
    # Two factors behind many columns; clusters; and a bowl along no axis.
    random = np.random.default_rng(0)
    hidden = np.c_[frame.x2, 6 * (rows % 2)] @ random.normal(size=(2, 40)) + random.normal(
        size=(len(rows), 40)
    )
    wide = pd.concat([frame, pd.DataFrame(hidden).add_prefix("gene")], axis=1)
    turned = frame.assign(time=frame.time * np.exp(1 - (frame.x1.fillna(0) + frame.x2) ** 2).clip(0.05))
    cases |= {
        "views": (wide, total | {"head": Neural(4, 30, depth=3, dropout_rate=0.1, patience=2)}, {}),
        "encoders": (
            wide[[*frame, "gene0", "gene1"]][:80].join(cohort(80)[["note", "scan", "signal", "records"]]),
            total
            | {"encoders": {"note": "text", "scan": "image", "signal": Tiny(), "genes": Vector("gene*")}},
            {},
        ),
        "frozen_module": (
            frame[:200].join(cohort(200)[["signal"]]),
            total | {"encoders": {"signal": Tiny().requires_grad_(False)}},
            {},
        ),
        "strata": (frame, total, {"strata": "site"}),
        "directions": (turned, total | {"head": HEADS["boosted"]}, {}),
    }
    folder = FOLDER / f"format_{checkpoint.FORMAT}"
    folder.mkdir()
    shared = {"estimands": ["rmtl_1", "rmtl_1_direct", "rmtl_1_indirect"], "numerics": Numerics(steps=8)}
    fitted = {
        name: quick(**shared | choices).fit(table, **ROLES | keywords | {"accept": list(SERIOUS)})
        for name, (table, choices, keywords) in cases.items()
    }
    fitted["saved_again"] = SurvivalHTE.load(FOLDER / "format_1" / "stack.ckpt")
    for name in ("default", "directions", "forest"):
        fitted[f"{name}_saved_again"] = opened(FOLDER / "format_3" / f"{name}.ckpt")
    fitted["encoders_saved_again"] = opened(FOLDER / "format_3" / "encoders.ckpt")
    for name, model in fitted.items():
        model.save(folder / f"{name}.ckpt")
        (folder / f"{name}.json").write_text(json.dumps(answers(model)) + "\n")


if __name__ == "__main__":
    write_new_format()
