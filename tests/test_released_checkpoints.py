"""Checkpoints of every released format go on opening, whole, and giving the same answers.

Run this file to write those of a new format. It never replaces the files of an earlier one.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from quick import HEADS, ROLES, quick

from cutorch import Numerics, SurvivalHTE, checkpoint
from cutorch.datasets import simulate
from cutorch.heads import Constant, Forest, Linear, Neural, Plugin
from cutorch.nuisance import DeepHit, HazardNetwork, LogisticHazard
from cutorch.stored import KINDS

FOLDER = Path(__file__).parent / "checkpoints"
FILES = sorted(FOLDER.glob("format_*/*.ckpt"))
PATIENTS = pd.DataFrame(
    {
        "x1": [-1.0, 0.2, np.nan, 1.5],
        "x2": [0.5, -0.3, 1.0, 0.0],
        "marker": [0.2, 1.0, 3.0, 9.0],
        "site": ["north", "south", "south", "west"],
    }
)


def answers(model):
    tables = {
        "effects": model.predict(PATIENTS),
        "averages": model.average_effects(),
        "means": model.adjusted_means("overlap"),
        "balance": model.diagnostics().balance.select_dtypes("number"),
        "curves": pd.concat(model.predict_curves(PATIENTS, "cif_1")),
    }
    if model.intervals:
        tables["intervals"] = pd.concat(model.predict_interval(PATIENTS))
    return {name: table.to_numpy().tolist() for name, table in tables.items()}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_it_gives_the_answers_that_it_gave_when_written(path):
    expected, actual = json.loads(path.with_suffix(".json").read_text()), answers(SurvivalHTE.load(path))
    for name, values in expected.items():
        assert np.array(actual[name]) == pytest.approx(np.array(values), abs=1e-6), name


def test_the_kept_checkpoints_hold_every_kind_of_thing_that_can_be_stored():
    trees = "".join(json.dumps(torch.load(path, weights_only=True)["cutorch"]) for path in FILES)
    assert [kind for kind in KINDS if f'"kind": "{kind}"' not in trees] == []
    assert (FOLDER / f"format_{checkpoint.FORMAT}").is_dir()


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
    }
    folder = FOLDER / f"format_{checkpoint.FORMAT}"
    folder.mkdir()
    for name, choices in models.items():
        shared = {"estimands": ["rmtl_1", "rmtl_1_direct", "rmtl_1_indirect"], "numerics": Numerics(steps=8)}
        model = quick(**shared | choices).fit(frame, **ROLES)
        model.save(folder / f"{name}.ckpt")
        (folder / f"{name}.json").write_text(json.dumps(answers(model)) + "\n")


if __name__ == "__main__":
    write_new_format()
