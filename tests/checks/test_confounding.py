"""Confounders that the fit would not see: a date that is left out, and the size of such a bias."""

import numpy as np
import pandas as pd
import pytest
from followed import followed, trouble_in

from cutorch.checks.omitted_variable import link, shift
from cutorch.data import follow_up

N = 5000
RANDOM = np.random.default_rng(3)
WHEN = RANDOM.uniform(-1, 1, N)
DATE = pd.Timestamp("2005-01-01") + pd.to_timedelta((2500 * WHEN).astype(int), "D")


def from_dates(frame, **options):
    frame = frame.assign(
        start=DATE, end=DATE + pd.to_timedelta((365 * frame.time.to_numpy()).round() + 1, "D")
    )
    frame = frame.drop(columns="time")
    return trouble_in(frame, time=follow_up(frame, "start", "end"), **options).serious


def test_the_start_of_follow_up_is_serious_only_if_it_confounds_and_nothing_stands_in_for_it():
    both = followed(N, on_arm=WHEN, on_hazard=0.6 * WHEN)
    assert from_dates(both) == ["left_out_confounder"]
    assert not from_dates(both, exclude="start")
    assert not from_dates(both.assign(year=DATE.year))
    assert not from_dates(followed(N, on_arm=WHEN, end=6 - 5 * WHEN))
    assert not from_dates(followed(N, on_hazard=0.6 * WHEN))


def test_the_shift_is_the_omitted_variable_bias_of_least_squares_in_its_standard_errors():
    random = np.random.default_rng(0)
    groups = random.integers(10, size=40_000)
    a, m = (0.15 * (groups - 4.5) / 3 + random.normal(size=40_000) for _ in range(2))
    long = np.linalg.lstsq(np.column_stack([a, np.eye(10)[groups]]), m)[0][0]
    expected = (a @ m / (a @ a) - long) / (m.std() / np.linalg.norm(a))
    assert shift(groups, a, m, None, 40_000) == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("levels", [2, 8, 300])
def test_without_a_link_its_deviate_has_the_upper_tail_of_a_normal(levels):
    random = np.random.default_rng(0)
    draws = ((random.integers(levels, size=1000), random.exponential(size=1000)) for _ in range(1000))
    assert 0.01 < np.mean([link(groups, each - each.mean()) > 1.645 for groups, each in draws]) < 0.08
