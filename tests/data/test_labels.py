"""Labels that differ in their case or sign."""

import numpy as np
import pandas as pd
import pytest
from tables import cohort_of, patients

pytestmark = pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
CLEAN = patients(240)
APART = [
    ["AA", "Aa", "aa"],
    ["AABB", "Aabb", "aabb"],
    ["type AA", "Type Aa", "type aa"],
    ["DCe", "Dce", "dce"],
    ["AB", "Ab", "ab"],
    ["allele C", "allele c", "K"],
    ["HER2+", "HER2-", "HER2"],
    ["A+", "A-", "a+"],
    ["+", "-", "+/-"],
]


def repeated(labels):
    return np.resize(labels, len(CLEAN))


@pytest.mark.parametrize("labels", APART, ids=" ".join)
def test_case_and_sign_keep_levels_and_clusters_apart(labels):
    frame = CLEAN.assign(gene=repeated(labels))
    cohort = cohort_of(frame, covariates="gene")
    assert cohort.covariates.gene.tolist() == frame.gene.tolist()
    for row, label in enumerate(labels):
        np.testing.assert_array_equal(cohort.encoding.transform({"gene": f" {label}"}), cohort.x[[row]])
    wards = [f"{label} {number}" for number in range(10) for label in labels]
    assert len(set(cohort_of(CLEAN.assign(ward=repeated(wards)), clusters="ward").cluster)) == 30


@pytest.mark.parametrize(
    "labels",
    [
        [" Male", "female", "MALE", "Female "],
        ["Yes", "no", "YES", "No"],
        ["Y", "N", "y", "n"],
        ["Drug A", "Lost to follow-up", "drug a", "LOST TO FOLLOW-UP"],
        ["TRUE", "x", "true", "x"],
    ],
    ids=" ".join,
)
def test_a_word_in_other_capitals_is_the_same_level(labels):
    clean = cohort_of(CLEAN.assign(value=repeated(labels[:2])), covariates="value")
    frame = CLEAN.assign(value=repeated(labels))
    np.testing.assert_array_equal(cohort_of(frame, covariates="value").x, clean.x)
    np.testing.assert_array_equal(clean.encoding.transform(frame), clean.x)


def test_a_rare_genotype_is_not_taken_for_its_common_twin():
    cohort = cohort_of(CLEAN.assign(gene=["aa"] * 3 + ["AA"] * 137 + ["other"] * 100), covariates="gene")
    found = cohort.encoding.transform(pd.DataFrame({"gene": ["aa", "AA", "Other"]}))
    np.testing.assert_array_equal(found, cohort.x[[0, 3, -1]])
    assert len(np.unique(found, axis=0)) == 3


@pytest.mark.parametrize("labels", [["aa", "AA", "Aa"], ["HER2-", "HER2+", "HER2 low"], ["A-", "A+", "a+"]])
def test_case_and_sign_keep_arms_and_causes_apart(labels):
    frame = CLEAN.assign(treatment=repeated(labels), event=np.array(labels)[CLEAN.event])
    chances = dict(zip(labels, [0.33, 0.34, 0.33], strict=True))
    cohort = cohort_of(frame, arms=labels, censored=labels[0], desirable=labels[2], propensity=chances)
    np.testing.assert_array_equal(cohort.arm, repeated([0, 1, 2]))
    np.testing.assert_array_equal(np.array([labels[0], *cohort.coding.causes])[cohort.cause], frame.event)
    np.testing.assert_allclose(cohort.propensity[0], [0.33, 0.34, 0.33])
    assert cohort.coding.desirable == (labels[2],)
    assert len(cohort_of(frame, arms=labels[:2], censored=labels[0])) == 160


def test_arms_and_events_in_other_capitals_are_the_same():
    arms, events = ["Placebo", "Drug A", "placebo ", "DRUG A"], ["alive", "Dead", "dead", "ALIVE", "Alive"]
    cohort = cohort_of(CLEAN.assign(treatment=repeated(arms), event=repeated(events)))
    np.testing.assert_array_equal(cohort.arm, repeated([0, 1]))
    np.testing.assert_array_equal(cohort.cause, repeated([0, 1, 1, 0, 0]))
