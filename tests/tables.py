"""A small clean cohort, for each test to spoil in its own way."""

import re
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from cutorch import DataWarning, InputError
from cutorch.core.findings import noting
from cutorch.io import FileFormat, Request, read_pieces
from cutorch.screening import checked_cohort

QUICK = settings(max_examples=60, deadline=None, derandomize=True, database=None)
NO_FALSE_ALARM = pytest.mark.filterwarnings("error::cutorch.DataWarning", "error::RuntimeWarning")


def patients(rows=200, **columns):
    random = np.random.default_rng(0)
    frame = {
        "time": random.exponential(3, rows).round(4),
        "event": random.integers(0, 3, rows),
        "treatment": random.integers(0, 2, rows),
        "age": random.normal(60, 10, rows).round(),
        "sex": random.choice(["female", "male"], rows),
        "stage": random.choice(["I", "II", "III"], rows),
    }
    return pd.DataFrame(frame).assign(**columns)


def cohort_of(frame, **options):
    return checked_cohort(frame, **{"time": "time", "event": "event", "treatment": "treatment"} | options)


@contextmanager
def serious(key, pattern):
    """The block must give a serious finding under that key, with that text. Others may come with it."""
    with noting() as trouble, warnings.catch_warnings(action="ignore", category=DataWarning):
        yield
    assert key in trouble.serious, trouble.warnings
    said = "\n".join(finding.announcement for finding in trouble.details if finding.key == key)
    assert re.search(pattern, said), said


def asked(frame, **options):
    """The keywords that the refusal of this cohort asks for."""
    with pytest.raises(InputError) as refusal:
        cohort_of(frame, **options)
    return [keyword for finding in refusal.value.findings for keyword in finding.ask]


def read_chunks(path, format=None, text_columns=(), rows=50_000):
    return read_pieces(path, format or FileFormat(), Request(text_columns, rows))


def with_cell(frame, row, column, value):
    values = frame[column].tolist()
    values[row] = value
    return frame.assign(**{column: values})


def assert_same_cohort(found, expected):
    for part in ("time", "cause", "arm", "x"):
        np.testing.assert_array_equal(getattr(found, part), getattr(expected, part), err_msg=part)
