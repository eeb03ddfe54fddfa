"""Which columns of arrays are read unasked, and blocks of columns."""

import numpy as np
import pandas as pd
import pytest
from quick import ROLES, UNBALANCED, quick
from rich_cohorts import cohort, only

from cutorch import InputError
from cutorch.encoders import Vector

pytestmark = UNBALANCED
TABLE = cohort(200)


def draws(*shape):
    return np.random.default_rng(shape).normal(size=(len(TABLE), *shape))


def waves(length, period):
    return np.sin(2 * np.pi * np.arange(length) / period + 9 * draws(1)) + draws(length) / 2


@pytest.mark.parametrize(
    "signals",
    [
        waves(500, 60),
        waves(32, 9),
        waves(64, 4),
        draws(100).cumsum(1),
        draws(200) + 3 * (np.abs(np.arange(200) - 100 - 30 * draws(1)) < 3),
    ],
    ids=["slow", "short", "fast", "walk", "bump"],
)
def test_a_waveform_with_no_encoder_is_asked_about(signals):
    with pytest.raises(InputError, match="'ecg' looks like a signal"):
        quick().fit(only(TABLE).assign(ecg=list(signals)), **ROLES)


@pytest.mark.parametrize("factors", [1, 12, 128])
def test_an_embedding_is_a_vector_unasked(factors):
    vectors = np.tanh(draws(factors) @ draws(128)[:factors] / 5) + draws(128) / 10
    model = quick(head="plugin").fit(only(TABLE).assign(embedding=list(vectors)), **ROLES)
    assert model.summary_.settings["Encoders"] == "embedding: Vector"


def test_naming_the_covariates_drops_no_records_and_no_arrays(monkeypatch):
    monkeypatch.setattr("cutorch.nuisance.supervision.MOST_STEPS", 5)
    table, roles = only(TABLE, "records", "signal"), ROLES | {"covariates": ["age"]}
    with pytest.raises(InputError, match="'signal' holds arrays, and covariates does not name it"):
        quick().fit(table, **roles)
    model = quick(head="plugin").fit(table, **roles, exclude="signal")
    assert model.summary_.settings["Encoders"] == "records: Records"


def test_in_a_block_a_code_for_missing_is_an_empty_cell_and_one_column_in_another_unit_is_refused():
    labs = pd.DataFrame(5 + draws(12)).add_prefix("lab_").mask(draws(12) > 2)
    empty, coded = (
        quick(encoders={"labs": Vector("lab_*")}, head="plugin").fit(only(TABLE).join(own), **ROLES, **codes)
        for own, codes in ((labs, {}), (labs.fillna(-999), {"missing": [-999]}))
    )
    assert coded.predict(TABLE.join(labs.fillna(-999))).equals(empty.predict(TABLE.join(labs)))
    with pytest.raises(InputError, match=r"another unit.*'lab_3'"):
        empty.predict(TABLE.join(labs.assign(lab_3=labs.lab_3 / 18)))
