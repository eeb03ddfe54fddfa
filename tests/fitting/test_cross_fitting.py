"""Nothing that scores a fold has seen that fold's outcomes, whatever the learner, head and design."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from quick import HEADS, ROLES, UNBALANCED, quick
from sklearn.linear_model import LogisticRegression, Ridge

from cutorch import CrossFit
from cutorch.core.grid import Grid
from cutorch.fitting import first_stage
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.plans import OWN_REGRESSION, LearnerPlan, NuisancePlan
from cutorch.heads import Neural, stack
from cutorch.learners.meta_learners import LEARNERS, fit_learner
from cutorch.networks.stage import Stage
from cutorch.nuisance import HazardNetwork
from cutorch.screening import make_cohort

pytestmark = UNBALANCED
ROWS = 900
FOLD = np.arange(ROWS) % 3
HELD = FOLD == 0
VISITS = pd.DataFrame(
    {"id": np.arange(2 * ROWS) // 2, "time": [0, 0.01] * ROWS, "dose": np.arange(2 * ROWS) % 5}
)
DESIGNS = {
    "plain": ({}, {}),
    "one network": ({}, {"hazards": HazardNetwork("s", 4, 20), "propensity": LogisticRegression()}),
    "a network each": ({}, {"hazards": HazardNetwork("t", 4, 20)}),
    "wide": ({}, {}),
    "arms": ({"arms": [0, 1, 2]}, {}),
    "entry": ({"entry": np.arange(ROWS) % 4 / 100}, {}),
    "history": ({"history": VISITS}, {}),
    "weights and clusters": ({"weights": 1 + np.arange(ROWS) % 4, "clusters": np.arange(ROWS) % 90}, {}),
}


def table(design):
    """With a bowl along no axis, so that there is a curve to find."""
    random = np.random.default_rng(0)
    x = random.normal(size=(ROWS, 4))
    arm = random.integers(3 if design == "arms" else 2, size=ROWS)
    death = random.exponential(4 * np.exp(1 - (x[:, 0] + x[:, 1]) ** 2 / 2 + 0.5 * arm * x[:, 2]))
    end = random.exponential(9, ROWS)
    if design == "wide":
        x = x @ random.normal(size=(4, 60)) + random.normal(size=(ROWS, 60))
    outcome = {"time": 0.05 + np.minimum(death, end), "event": (death < end) * random.integers(1, 3, ROWS)}
    return pd.DataFrame(x).add_prefix("x").assign(**outcome, treatment=arm, id=range(ROWS))


def spoilt(frame, roles=ROLES):
    """Fold 0's rows swap their outcomes and arms among themselves."""
    order = np.arange(ROWS)
    order[HELD] = order[HELD][::-1]
    return frame.assign(**{name: frame[name].to_numpy()[order] for name in roles})


@pytest.fixture
def held_fixed(monkeypatch):
    """The folds, the grid and the stack's few weights, which may use every row."""
    monkeypatch.setattr(first_stage, "split", lambda *_: FOLD[None])
    monkeypatch.setattr(Grid, "of", lambda *_: Grid(np.arange(9) / 2, np.arange(9) / 2))
    monkeypatch.setattr(
        stack, "weigh", lambda _, kinds, own: np.full((len(own.gram) + 1, *own.noise.shape), 1 / len(kinds))
    )


def model_for(**choices):
    return quick(**{"propensity": None, "crossfit": CrossFit(3, 1), "estimands": "rmst"} | choices)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_folds_nuisances_do_not_depend_on_its_outcomes(design, held_fixed):
    keywords, choices = DESIGNS[design]
    plan, frame = NuisancePlan.of(model_for(**choices).get_params(deep=False)), table(design)
    # Where an arm has networks of its own, its size sets their random batches. A site's share of
    # each arm is learnt from all of its rows.
    reads_arms = design in ("a network each", "weights and clusters")
    changed = spoilt(frame, ["time", "event"] if reads_arms else ROLES)
    cohorts = (make_cohort(each, **ROLES, id="id", **keywords) for each in (frame, changed))
    before, after = (Nuisances.fit(each, [4], plan) for each in cohorts)

    def answers(own, fold):
        x, raw = before.data.x, before.data.raw
        # A history's refit is weighted by the other folds' censoring models, as a head has their CUTs.
        observed = {type(models).__name__: models for models in own.observed}
        sequences, entry = observed.get("Sequences"), observed.get("EntryModels")
        models = [sequences.baseline if sequences else own.hazards, *([entry.hazards] if entry else [])]
        found = [part.numpy() for each in models for part in each.held_out(x, raw, fold)]
        if sequences:
            history, first = sequences.models, before.observed[0].models
            paths = replace(history, timeline=first.timeline, context=first.context).paths(
                np.arange(ROWS), fold
            )
            found += [paths.chance.numpy(), *(each.numpy() for each in history.carried[fold][:-1])]
            found += [history.context.centre[fold].numpy(), history.context.columns[fold].numpy()]
        return [*found, own.propensity_model.predict(x.numpy(), fold)]

    def largest_change(fold):
        return max(
            np.abs(a - b).max() for a, b in zip(answers(before, fold), answers(after, fold), strict=True)
        )

    assert largest_change(0) < 1e-4 and largest_change(1) > 0.01


HEAD_CASES = [*HEADS.values(), "stack", Neural(4, 20, patience=1), Ridge()]


@pytest.fixture(scope="module")
def sample():
    stage = model_for().fit(table("plain"), **ROLES, id="id")._second_stage
    return stage._sample("aipcw")


@pytest.mark.parametrize(
    ("learner", "head"),
    [("r", head) for head in HEAD_CASES]
    + [(each, "stack" if each in OWN_REGRESSION else HEADS["stack"]) for each in LEARNERS],
    ids=str,
)
def test_a_folds_head_depends_on_the_other_folds_cuts_alone(sample, learner, head, held_fixed):
    changed = replace(
        sample,
        rows=sample.rows._replace(y=sample.rows.y + 3 * (sample.fold == 0)[:, None] * sample.rows.sign),
    )
    head = LearnerPlan.of("aipcw", learner, head).head
    before, after = (fit_learner(learner, head, each, Stage(0)) for each in (sample, changed))
    change = [
        np.abs(before.predict(sample.patients, f) - after.predict(sample.patients, f)).max() for f in (0, 1)
    ]
    assert change[0] < 1e-5 and (change[1] > 1e-3 or learner == "plugin")


def test_over_modifiers_a_folds_plug_in_does_not_depend_on_its_outcomes(held_fixed):
    frame = table("plain")
    before, after = (
        model_for(modifiers=["x0", "x2"], learner="plugin", head="stack")
        .fit(each, **ROLES, id="id")
        .out_of_fold_effects()
        for each in (frame, spoilt(frame))
    )
    change = (before - after).abs().to_numpy()
    assert change[HELD].max() < 1e-4 and change[~HELD].max() > 0.01
