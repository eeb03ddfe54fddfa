"""A very large cohort is held in single precision only where that changes no answer."""

import numpy as np
import pandas as pd
import pytest
from quick import UNBALANCED
from tables import serious

from cutorch.cli import main
from cutorch.core import memory
from cutorch.data.covariates import precision
from cutorch.datasets import simulate
from cutorch.screening import checked_cohort, make_cohort

NORMAL = np.random.default_rng(0).normal(size=5000)
ROLES = {"time": "time", "event": "event", "treatment": "treatment"}


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(precision, "LARGE", 1)


@pytest.mark.parametrize(
    ("values", "narrowed"),
    [
        (NORMAL, True),
        (np.where(NORMAL > 1, np.nan, NORMAL), True),
        (np.rint(10 * NORMAL).astype(int), True),
        (np.rint(10 * NORMAL) / 2, True),
        (np.full(5000, np.nan), True),
        (NORMAL.round(1), False),
        (NORMAL.round(4), False),
        (NORMAL.round(1).astype(np.float32), False),
        (np.rint(NORMAL) / 3, False),
        (1.7e9 + NORMAL, False),
        (2**40 + np.arange(5000), False),
        (1e60 * NORMAL, False),
        (1e-60 * NORMAL, False),
    ],
)
def test_only_exact_or_finely_measured_numbers_are_narrowed(values, narrowed, all_are_large):
    assert (precision.in_single(pd.Series(values)) is not None) == narrowed


def test_a_copy_of_the_time_is_found_in_single_precision_too(all_are_large):
    frame = simulate("xu3", n=1500).frame.assign(days=lambda d: (365.25 * d.time).astype(np.float32))
    with serious("after_baseline", "'days'"):
        checked_cohort(frame, **ROLES)


@UNBALANCED
@pytest.mark.parametrize("propensity", ["0.5", "null"])
def test_the_command_gives_the_same_answers_and_subgroups(tmp_path, monkeypatch, propensity):
    frame = simulate("xu3", n=800).frame.assign(age=np.arange(800) % 50 + 30, dose=lambda d: d.x1.round(1))
    frame.to_parquet(tmp_path / "cohort.parquet")
    run = ["train", "data=file", f"data.path={tmp_path}/cohort.parquet", "horizons=4", "estimands=rmst"]
    # At the usual rate, twenty steps end far from the minimum, where the last digits of x still show.
    hazards = "hazards={name:mt,steps:20,learning_rate:0.03}"
    run += ["head=linear", hazards, "crossfit.folds=2", "crossfit.repeats=1"]
    run += [
        f"propensity={propensity}",
        # The treatment is confounded, against the known chance.
        "data.accept=[after_baseline,propensity,leftover_confounding]",
        "report.export=true",
        "report.subgroups={age:[50],dose:[0.3],x4:null}",
    ]
    for name, rows in (("double", 10**6), ("single", 1)):
        monkeypatch.setattr(precision, "LARGE", rows)
        monkeypatch.setattr(memory, "MANY", rows)
        assert main([*run, f"output_dir={tmp_path / name}"]) == 0
    assert make_cohort(frame, **ROLES).covariates["age"].dtype == np.float32
    for table in ("effects.csv", "table_1.csv", "forest.csv"):
        double, single = (pd.read_csv(min((tmp_path / each).rglob(table))) for each in ("double", "single"))
        pd.testing.assert_frame_equal(double, single, atol=1e-3)
