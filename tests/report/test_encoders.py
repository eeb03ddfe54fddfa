"""The section on the encoders, and the rest of the page beside it."""

import numpy as np
import pandas as pd
import pytest
from quick import ROLES, UNBALANCED, quick
from rich_cohorts import cohort as small_cohort
from rich_cohorts import only

from cutorch.datasets import simulate
from cutorch.datasets.rich import ILLNESSES
from cutorch.inference.diagnostics.encoders import leading_terms
from cutorch.inference.diagnostics.regions import VisualWords
from cutorch.networks.inputs import Encoded, Inputs, Schema
from cutorch.nuisance import HazardNetwork

NOISE = "<b>noise</b>"


def cohort(seed, n):
    """No plain covariate: a note that confounds, and a vector of noise."""
    table = simulate("notes", seed, n).frame[[*ROLES, "note"]]
    return table.assign(**{NOISE: list(np.random.default_rng(seed).normal(size=(n, 5)))})


@pytest.fixture(scope="module")
def model():
    choices = {"propensity": None, "hazards": HazardNetwork(steps=60), "estimands": "rmst", "head": "linear"}
    return quick(encoders={"note": "text"}, **choices).fit(cohort(0, 2500), **ROLES)


def test_a_note_is_shown_to_remove_confounding_by_the_words_that_confound(model):
    tables = model.tables()
    effects = tables["encoders"].iloc[:, 0]
    assert effects["With every input"] == pytest.approx(model.average_effects()["estimate"].iloc[0])
    unadjusted = model.unadjusted_effects()["estimate"].iloc[0]
    assert effects["Without “note”"] == pytest.approx(unadjusted, abs=0.05)
    assert min(effects["With every input"], effects[f"Without “{NOISE}”"]) > unadjusted + 0.15
    named = tables["encoder_terms"].loc["“note”: chance of treatment", "Higher with"].split("“")[1:4]
    assert all(each.partition("”")[0] in str(ILLNESSES[:2]).lower() for each in named)


def test_noise_is_said_to_have_taught_nothing_and_the_page_knows_what_was_read(model, read, tmp_path):
    page = read(model)
    assert f"“{NOISE}” taught nothing" in page["encoders"] and f"“{NOISE}” taught nothing" in page["findings"]
    assert "“note” is informative" in page["encoders"]
    assert "We adjusted for “note”" in page["methods"]
    assert "cannot be told apart" not in page["heterogeneity"]
    assert NOISE not in (tmp_path / "report.html").read_text("utf-8")


def test_an_outside_cohort_is_told_of_its_own_encoders(model, read):
    assert "fitted afresh to this cohort" in read(model.validate(cohort(1, 300), **ROLES))["encoders"]


@pytest.mark.parametrize(
    ("rows", "having", "named"),
    [(300, 9, False), (300, 10, True), (3000, 29, False), (3000, 30, True), (300, 295, False)],
)
def test_a_term_that_few_have_or_few_lack_is_never_named_however_much_it_explains(rows, having, named):
    """The 50 empty notes stand at the mean, and so differ from those without the word."""
    word = np.r_[np.arange(rows) < having, np.full(50, having / rows)]
    x = np.c_[np.arange(rows + 50) >= rows, word].astype(np.float32)
    inputs = Inputs(x - x.mean(0), pd.DataFrame(), Schema.plain(2), {"note": Encoded(range(2), {1: "rare"})})
    assert list(leading_terms(inputs, "note", word)[0].index) == ["rare"] * named


@UNBALANCED
def test_a_pictures_regions_show_the_lesion_that_confounds_as_a_mean_of_many_patients(read, tmp_path):
    table = only(small_cohort(300), "scan")  # The sick have a bright square of 4 pixels; the others, of 2.
    paths = [tmp_path / f"patient{row}.npy" for row in table.index]
    for path, scan in zip(paths, table.scan, strict=True):
        np.save(path, scan)
    choices = {"propensity": None, "hazards": HazardNetwork(steps=60), "estimands": "rmst"}
    model = quick(encoders={"scan": "image"}, **choices).fit(table.assign(scan=paths), **ROLES)
    words = VisualWords.of(model._fitted("").nuisances, "scan")
    large = np.array([(each > 0.5).sum() > 8 for each in table.scan], float)
    (first, *_), share = words.leading(large)
    bright = (first.pixels > 0.5).mean() * (16 * first.width) ** 2
    assert share > 0.8 and first.patients >= 10 and (bright > 6) == (first.correlation > 0)
    assert not words.leading(np.random.default_rng(0).normal(size=300))[0]
    assert "Example regions of “scan”" in read(model)["encoders"]
    paths[0].unlink()
    assert "can no longer be read" in (page := read(model)["encoders"]) and "patient0" not in page
