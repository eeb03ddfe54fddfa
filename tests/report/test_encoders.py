"""The section on the encoders, and the rest of the page beside it."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_truth import analyse
from quick import ROLES, quick

from cutorch.analysis import Analysis
from cutorch.datasets import simulate
from cutorch.datasets.rich import ILLNESSES
from cutorch.inference.diagnostics.encoders import leading_terms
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


def told(model, read, estimate):
    """The findings once the treated's survival is moved, so that the effect is so many standard errors.

    The fits without the encoders are moved alike, so their shifts stay.
    """
    fit, row = model._scored, model.average_effects().iloc[0]
    lift = np.array([[0], [estimate * row["std_error"] - row["estimate"]]])
    moved = replace(fit, scores=replace(fit.scores, mean=fit.scores.mean + lift))
    vars(moved)["without"] = {
        name: (replace(scores, mean=scores.mean + lift), losses)
        for name, (scores, losses) in fit.without.items()
    }
    return read(Analysis(analyse(moved.scores).summary_, moved))["findings"]


def half_told(seed, rows=4000):
    """A drug that does nothing is mostly given to the sick, and one note in ten is wrong about who is."""
    random = np.random.default_rng(seed)
    sick = random.random(rows) < 0.5
    death, end = random.exponential(3 / np.exp(1.4 * sick - 0.7)), random.uniform(2, 8, rows)
    said = np.where(sick ^ (random.random(rows) < 0.1), "frail and breathless", "fit and active")
    notes = [
        f"Seen in clinic {day}, {state}."
        for day, state in zip(random.integers(300, size=rows), said, strict=True)
    ]
    columns = {"time": np.minimum(death, end), "event": 1 * (death < end), "note": notes}
    return pd.DataFrame(columns | {"treatment": 1 * (random.random(rows) < 0.2 + 0.6 * sick)})


def test_the_headline_gives_an_encoders_shift_and_concludes_only_if_as_much_again_would_not_undo_it(read):
    choices = {"hazards": HazardNetwork(steps=60), "estimands": "rmst", "head": "constant"}
    model = quick(encoders={"note": "text"}, **choices).fit(half_told(0), **ROLES)
    effects = model.tables()["encoders"].iloc[:, 0]
    shift = f"Adjusting for “note” moved the estimate by {effects.iloc[0] - effects.iloc[1]:+.2f}"
    left_over, against = read(model)["findings"], told(model, read, 2.5)
    assert model.average_effects()["upper"].iloc[0] < 0 and shift in left_over and shift in against
    assert "no clear average effect" in left_over and "Favours" not in left_over
    assert not re.search("Chance is an unlikely|needed to", left_over)
    assert "Chance is an unlikely" in against and "Favours treatment" in against


def test_two_inputs_that_stand_in_for_each_other_are_left_out_together(read):
    table = cohort(0, 2500).drop(columns=NOISE).assign(copy=lambda table: table["note"])
    choices = {
        "propensity": None,
        "hazards": HazardNetwork(steps=60),
        "estimands": "rmst",
        "head": "constant",
    }
    model = quick(encoders={"note": "text", "copy": "text"}, **choices).fit(table, **ROLES)
    assert "Adjusting for “note” and “copy” moved the estimate by +" in read(model)["findings"]
