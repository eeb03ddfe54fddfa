import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_truth import analyse, draw
from statsmodels.duration.survfunc import SurvfuncRight

from cutorch.core.errors import InputError
from cutorch.core.estimands import choose_estimands, targets_of
from cutorch.inference.average.unadjusted import aalen_johansen
from cutorch.inference.followers import numbers_at_risk

VECTORS = json.loads((Path(__file__).parents[1] / "reference" / "extension_vectors.json").read_text())
CAUSES = ("1", "2")


def cohort_of(time, cause, arm, weight=None, landmark=0.0, **fields):
    template = draw(rows=100).cohort
    return replace(
        template,
        time=np.asarray(time, float),
        cause=np.asarray(cause),
        arm=np.asarray(arm),
        weight=np.ones(len(time)) if weight is None else weight,
        coding=replace(template.coding, causes=CAUSES, landmark=landmark),
        **fields,
    )


def tied_cohort(rows=60, **fields):
    """Times and entries tie with each other, and some events come at time 0."""
    random = np.random.default_rng(0)
    entry = random.integers(0, 4, rows) * (random.random(rows) < 0.5)
    time = entry + random.integers(entry > 0, 9, rows)
    return cohort_of(time, random.integers(0, 3, rows), np.arange(rows) % 2, entry=1.0 * entry, **fields)


def outcomes(names, horizons, origin=0.0):
    return targets_of(choose_estimands(names, CAUSES), horizons, origin)


def test_late_entry_and_ties_give_the_reference_incidences_and_errors():
    given = VECTORS["aalen_johansen"]
    time, event, entry = (np.tile(given[each], 2) for each in ("time", "event", "entry"))
    cohort = cohort_of(time, event, np.repeat([0, 1], len(time) // 2), entry=entry)
    table = aalen_johansen(cohort, outcomes(["cif_1", "cif_2"], given["points"][3:])).means(0.95)
    for column, key in (("estimate", "cif"), ("std_error", "std_error")):
        expected = np.array(given[key])[:, 3:].ravel()
        np.testing.assert_allclose(table[column].xs("treated", level="world"), expected, atol=1e-10)


def test_survival_is_kaplan_meiers_with_greenwoods_error():
    cohort = replace(tied_cohort(400), entry=np.zeros(400))
    table = aalen_johansen(cohort, outcomes(["survival", "rmst"], [5])).means(0.95)
    curve = SurvfuncRight(cohort.time[cohort.arm == 0], cohort.cause[cohort.arm == 0] > 0)
    assert list(curve.surv_times[:6]) == [0, 1, 2, 3, 4, 5]
    assert table["estimate"]["survival_t5", "control"] == pytest.approx(curve.surv_prob[5])
    assert table["std_error"]["survival_t5", "control"] == pytest.approx(curve.surv_prob_se[5])
    assert table["estimate"]["rmst_t5", "control"] == pytest.approx(curve.surv_prob[:5].sum())


@pytest.mark.parametrize("clustered", [False, True])
def test_errors_are_the_derivatives_in_the_weights(clustered):
    unit = np.arange(60) // 6 if clustered else np.arange(60)
    weight = np.ones(60) if clustered else np.random.default_rng(1).uniform(0.5, 2, 60)
    cohort = tied_cohort(weight=weight, cluster=unit if clustered else None)
    asked = outcomes(["rmst", "rmtl_2", "cif_1_direct", "rmtl_1_indirect"], [5.5])

    def effects(weight):
        return aalen_johansen(replace(cohort, weight=weight), asked).contrasts()

    table = effects(weight)
    moves = [
        effects(weight * (1 + 1e-7 * (unit == each)))["estimate"] - table["estimate"] for each in set(unit)
    ]
    correction = np.sqrt(10 / 9) if clustered else 1
    np.testing.assert_allclose(
        table["std_error"], correction * np.linalg.norm(moves, axis=0) / 1e-7, rtol=1e-5
    )
    np.testing.assert_allclose(table["dof"], 9 if clustered else np.inf)


def test_separable_effects_add_up_to_the_total():
    found = aalen_johansen(tied_cohort(), outcomes(["cif_1", "cif_1_direct", "cif_1_indirect"], [6]))
    total, direct, indirect = found.contrasts()["estimate"]
    assert abs(indirect) > 1e-3
    assert direct + indirect == pytest.approx(total)


def test_a_landmark_shifts_nothing_but_the_clock():
    cohort = tied_cohort()
    later = replace(tied_cohort(landmark=50.0), time=cohort.time + 50, entry=cohort.entry + 50)
    plain = aalen_johansen(cohort, outcomes(["rmst", "cif_1"], [5])).means(0.95)
    np.testing.assert_allclose(
        aalen_johansen(later, outcomes(["rmst", "cif_1"], [55], 50)).means(0.95), plain
    )
    np.testing.assert_array_equal(numbers_at_risk(later, [50, 52]), numbers_at_risk(cohort, [0, 2]))


def test_a_row_is_at_risk_only_once_it_has_entered():
    cohort = cohort_of([0, 2, 3, 5, 4], [1, 0, 1, 0, 1], [0, 0, 0, 0, 1], entry=np.array([0, 0, 2, 2.5, 1]))
    assert numbers_at_risk(cohort, [3, 0, 1, 2, 6]).tolist() == [[2, 2, 1, 1, 0], [1, 0, 0, 1, 0]]


def test_the_shifts_name_the_confounders_and_add_up_to_the_difference():
    analysis = analyse(draw(rows=20_000, modifier=0.0, confounding=1))
    difference = analysis.average_effects()["estimate"] - analysis.unadjusted_effects()["estimate"]
    shifts = analysis.summary_.shifts.set_index("estimand")
    assert list(shifts["covariate"]) == ["age", "age"]
    np.testing.assert_allclose(shifts["shift"], difference, rtol=0.2)


def test_where_adjustment_changes_nothing_no_covariate_is_named():
    assert analyse(draw(rows=5000, confounding=0)).summary_.shifts.empty


def test_the_unadjusted_table_is_shaped_as_the_adjusted_one_and_needs_no_rows():
    analysis = analyse(draw())
    analysis._scored = None
    table, adjusted = analysis.unadjusted_effects(), analysis.average_effects()
    pd.testing.assert_index_equal(table.index, adjusted.index)
    pd.testing.assert_index_equal(table.columns, adjusted.columns)
    analysis.summary_ = replace(analysis.summary_, aalen_johansen=None)
    with pytest.raises(InputError, match="predates"):
        analysis.unadjusted_effects()
