"""What is stored of a cohort's columns, and what is said of them, names and quotes no patient."""

import re

import numpy as np
import pandas as pd
import pytest
from tables import patients, with_cell

from cutorch.core.findings import noting
from cutorch.data import Encoding
from cutorch.screening import make_cohort

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
ROLES = {"time": "time", "event": "event", "treatment": "treatment"}
CLEAN = patients(parity=["0", "1", "2", "3"] * 50).set_axis([f"MRN-{each}" for each in range(200)])


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("age", 31337),
        ("stage", "lighthouse"),
        ("parity", "unknown, lives in a lighthouse"),
        ("time", -31337),
        ("treatment", None),
    ],
)
def test_an_odd_cell_reaches_neither_the_encoding_nor_a_stored_finding(column, cell):
    frame = with_cell(CLEAN, 17, column, cell)
    with noting() as findings:
        cohort = make_cohort(frame, **ROLES, drop_invalid=True)
        make_cohort(CLEAN, **ROLES).encoding.transform(frame.drop(columns="parity").assign(parity="1"))
    assert any("MRN-17" in finding.private for finding in findings.details)
    levels = [values.cat.categories for _, values in cohort.covariates.select_dtypes("category").items()]
    assert not re.search("MRN|31337|lighthouse", repr((cohort.encoding, findings.found, levels)))


@pytest.mark.parametrize("rows", [1, 4, 30, 500])
@pytest.mark.parametrize("zeros", [0, 300])
def test_an_encoding_holds_nobodys_extreme_value_and_its_range_holds_everyone(rows, zeros):
    values = np.random.default_rng(rows).normal(500, 80, rows)
    [number] = Encoding.learn(pd.DataFrame({"cd4": np.r_[values, np.zeros(zeros)]})).covariates
    stored = [number.lowest, number.highest, number.origin, number.origin + number.width]
    assert not np.isclose(np.array(stored)[:, None], [values.min(), values.max()], 1e-9).any()
    assert number.reach[0] <= number.lowest < values.min() <= values.max() < number.highest <= number.reach[1]
