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
