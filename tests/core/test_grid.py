import numpy as np
import pytest
from quick import ROLES

from cutorch import InputError
from cutorch.core.estimands import Target, choose_estimands
from cutorch.core.grid import Grid
from cutorch.data.folds import split
from cutorch.screening import make_cohort


def test_events_go_to_their_step_and_censorings_to_the_nearest_point():
    grid = Grid(np.array([0, 1, 2.0]), np.array([0, 1, 2.0]))
    time = np.array([0, 0.1, 2, 2.1, 0.4, 0.5, 0.6, 9])
    step, cause = grid.locate(time, np.array([1, 2, 1, 1, 0, 0, 0, 0]))
    assert step.tolist() == [0, 1, 2, 2, 0, 0, 1, 2]
    assert cause.tolist() == [1, 2, 1, 0, 0, 0, 0, 0]


def test_a_coarse_grid_hardly_biases_the_restricted_mean():
    """Event and censoring times of rate 0.4 on a lattice of quantiles, against the closed form."""
    quantiles = -np.log1p(-(np.arange(1000) + 0.5) / 1000) / 0.4
    event, censoring = (each.ravel() for each in np.meshgrid(quantiles, quantiles + 1e-9))
    time, cause = np.minimum(event, censoring), (event < censoring).astype(int)
    grid = Grid.of(time, cause, [1.234, 4], steps=64)
    assert 1.234 in grid.points and grid.points[-1] == 4 and len(grid) <= 67
    step, cause = grid.locate(time, cause)
    hazard = np.bincount(step, cause) / np.bincount(step)[::-1].cumsum()[::-1]
    assert np.cumprod(1 - hazard) @ grid.area(4) == pytest.approx(-np.expm1(-1.6) / 0.4, abs=0.002)


@pytest.mark.parametrize("rows", [30, 100, 5000])
def test_the_grid_holds_no_single_patients_time(rows):
    random = np.random.default_rng(rows)
    time, cause = random.exponential(2, rows), random.integers(0, 3, rows)
    grid = Grid.of(time, cause, [1, 4])
    assert not np.isin(np.r_[grid.points, grid.places], time).any()
    assert (np.diff(grid.places) > 0).all() and (grid.places <= grid.points).all()
    in_days = Grid.of(365.25 * time, cause, [365.25, 1461])
    assert in_days.points == pytest.approx(365.25 * grid.points)


def test_times_that_many_share_stay_exact_among_rounded_ones():
    visits = np.repeat(np.arange(1, 40) / 12, 20)
    time = np.r_[visits, np.random.default_rng(0).exponential(2, 50)]
    assert np.isin(visits, Grid.of(time, np.ones(len(time), int), [4]).points).all()


@pytest.mark.parametrize(
    ("horizon", "name"), [(4, "rmst_t4"), (0.5, "rmst_t0.5"), (1826.25, "rmst_t1826.25")]
)
def test_a_horizon_is_written_shortest(horizon, name):
    assert Target(choose_estimands("rmst", ["1"])[0], float(horizon)).name == name


def test_a_separable_effect_needs_a_competing_cause():
    with pytest.raises(InputError, match="competing cause"):
        choose_estimands(["cif_1_direct"], ["1"])


def test_folds_are_balanced_and_repeats_differ(small_draw):
    cohort = make_cohort(small_draw.frame, **ROLES)
    fold = split(cohort, 5, 2, seed=0)
    for arm in (0, 1):
        for cause in (0, 1, 2):
            assert (
                np.ptp(np.bincount(fold[0, (cohort.arm == arm) & (cohort.cause == cause)], minlength=5)) <= 1
            )
    assert (fold[0] != fold[1]).mean() > 0.5


def test_a_cluster_stays_in_one_fold(small_draw):
    cohort = make_cohort(small_draw.frame, **ROLES, clusters=np.arange(400) % 40)
    fold = split(cohort, 5, 1, seed=0)[0]
    assert all(np.ptp(fold[cohort.cluster == each]) == 0 for each in range(40))
    assert np.bincount(fold).tolist() == [80] * 5
