"""The sequentially doubly robust CUT, summed over every path of a small world."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
import torch

from cutorch.core.grid import Grid
from cutorch.designs.sequences.paths import Paths
from cutorch.designs.sequences.regressions import fit_regressions
from cutorch.designs.sequences.timeline import Timeline
from cutorch.screening import make_cohort

STEPS, GRACE = 4, 2
START, CENSORING, FIRST, SECOND, MARKER = range(5)
# By process, step, marker and whether started. The marker is drawn anew only at a visit.
CHANCES = np.random.default_rng(0).uniform(0.1, 0.45, (5, STEPS, 2, 2))
CHANCES[FIRST, :, 1] += 0.3
CHANCES[START, :, 1] += 0.4
CHANCES[CENSORING, :, 1] += 0.3


def either(chance):
    return (0, 1 - chance), (1, chance)


def lives(visits, start, censoring, step=0, markers=(), began=np.nan, mass=1.0):
    """Each path's chance, time, cause, start and markers."""
    if step == STEPS:
        yield mass, STEPS + 1, 0, began, markers
        return
    on, last = int(began < step), markers[-1] if markers else 0
    since = max(each for each in visits if each <= step)
    for marker, one in either(CHANCES[MARKER, step, last, on]) if step in visits else [(last, 1)]:
        for now, two in [(1, 1)] if on else either(start(step, since, marker)):
            own, weight = (began if on or not now else step, (*markers, marker)), mass * one * two
            leaves, first, second = CHANCES[CENSORING:MARKER, since, marker, now] * [censoring, 1, 1]
            yield weight * leaves, step, 0, *own
            weight *= 1 - leaves
            yield weight * first, step + 1, 1, *own
            yield weight * (1 - first) * second, step + 1, 2, *own
            yield from lives(
                visits, start, censoring, step + 1, own[1], own[0], weight * (1 - first) * (1 - second)
            )


@cache
def world(visits):
    found = lives(visits, lambda step, since, marker: CHANCES[START, since, marker, 0], 1)
    frame = pd.DataFrame(found, columns=["chance", "time", "event", "began", "markers"]).reset_index()
    records = [
        (row, step, own[step])
        for row, own in enumerate(frame.pop("markers"))
        for step in visits
        if step < len(own)
    ]
    history = pd.DataFrame(records, columns=["index", "time", "marker"])
    roles = {"time": "time", "event": "event", "weights": "chance", "id": "index", "treatment_time": "began"}
    cohort = make_cohort(frame, **roles, grace=GRACE, history=history)
    points = np.arange(STEPS + 1.0)
    return cohort, Timeline.of(cohort, Grid(points, points))


def truth(visits, wanted):
    masses = np.zeros((3, STEPS + 2))
    for mass, time, cause, *_ in lives(visits, lambda step, *_: wanted[step], 0):
        masses[cause, time] += mass
    return masses[1:, 1:-1]


def mean_cut(visits, edges, weights_right, regressions_right):
    cohort, timeline = world(visits)
    timeline, random = replace(timeline, edges=edges), torch.Generator().manual_seed(1)
    segments = timeline.segments(np.arange(len(cohort)))
    since = torch.tensor([max(each for each in visits if each <= step) for step in range(STEPS)])[
        segments.opens
    ]
    chances = (
        torch.tensor(CHANCES[:MARKER]).float()[:, since, (segments.inputs[:, 0] > 0).long()].movedim(-1, 0)
    )
    if not weights_right:
        chances[:, :FIRST] = 0.3
    if not regressions_right:
        chances[:, FIRST:] = 0.2
    eta = (-torch.log1p(-chances)).log()[:, None].expand(-1, 2, -1, -1, -1)
    nothing, rates = torch.zeros(0, *segments.opens.shape), torch.ones(2, 2, MARKER, STEPS)
    wanted, weight = torch.tensor(timeline.wanted).float(), torch.tensor(cohort.weight).float()
    paths = Paths(
        segments, segments.by_block(len(edges) - 1), nothing[..., 0].T, eta, nothing, rates, wanted, edges, 2
    )
    carried = fit_regressions(paths, 1e4 * weight)
    if not regressions_right:
        carried = [0.1 * torch.rand(each.shape, generator=random) for each in carried]
    return np.average(paths.masses(carried), 0, weight)


@pytest.mark.parametrize(
    ("visits", "edges"), [((0, 1, 2, 3), [0, 1, 2, 3, 4]), ((0, 3), [0, 3, 4]), ((0, 2), [0, 1, 2, 4])]
)
def test_the_cut_is_unbiased_if_the_weights_are_right_or_the_regressions_are(visits, edges):
    true = np.stack([truth(visits, each) for each in world(visits)[1].wanted])
    for right in product([True, False], repeat=2):
        error = np.abs(mean_cut(visits, edges, *right) - true).max()
        assert error < 1e-4 if any(right) else error > 0.01, right


def test_with_right_weights_a_record_in_the_midst_of_a_block_does_no_harm():
    visits = (0, 1, 2, 3)
    true = np.stack([truth(visits, each) for each in world(visits)[1].wanted])
    assert mean_cut(visits, [0, 2, 4], True, False) == pytest.approx(true, abs=1e-4)


def test_the_strategy_keeps_the_timing_of_the_product_limit_starts():
    cohort, timeline = world((0, 3))
    waiting, masses = 1.0, []
    for step in range(GRACE + 1):
        free = (cohort.time > step) | ((cohort.time == step) & (cohort.cause == 0))
        hazard = np.average(
            (cohort.start == step)[could := free & (cohort.start >= step)], 0, cohort.weight[could]
        )
        masses, waiting = [*masses, waiting * hazard], waiting * (1 - hazard)
    assert timeline.wanted[1] == pytest.approx([masses[0] / sum(masses), masses[1] / sum(masses[1:]), 1, 1])
    assert not timeline.wanted[0].any()
