"""A fit resumes its own training checkpoints, and none of other data or settings."""

import numpy as np
import pandas as pd
import pytest
import torch
from quick import ROLES, UNBALANCED, quick

from cutorch import CrossFit, SurvivalHTE
from cutorch.heads import Neural

pytestmark = UNBALANCED


@pytest.fixture
def resumed(tmp_path, caplog, small_draw):
    """Fits in one folder, and returns the stages that were resumed."""

    def fit(frame=small_draw.frame, accept=None, **choices):
        caplog.clear()
        trainer = {"enable_checkpointing": True, "default_root_dir": tmp_path}
        model = quick(**{"head": Neural(4, 2), "propensity": None, "trainer": trainer} | choices)
        with caplog.at_level("INFO", "cutorch"):
            model.fit(frame, **ROLES, accept=accept)
        return [record.args[0].name for record in caplog.records if record.msg.startswith("Resuming")]

    return fit


def test_every_network_is_resumed_whatever_is_accepted_though_sums_differ_in_their_last_digits(
    resumed, tmp_path, monkeypatch
):
    assert resumed() == []
    kept, cumsum = sorted(path.name for path in tmp_path.iterdir()), torch.Tensor.cumsum
    monkeypatch.setattr(
        torch.Tensor,
        "cumsum",
        lambda self, *axis, **keywords: cumsum(
            self * (1 + 1e-6 if self.is_floating_point() else 1), *axis, **keywords
        ),
    )
    assert sorted(resumed(accept="after_baseline")) == kept
    assert {name.split("-")[0] for name in kept} == {"hazards", "effect"}


def test_another_learner_resumes_the_nuisances_alone_and_one_changed_cell_nothing(resumed, small_draw):
    resumed()
    for learner in ("t", "x"):
        assert {name.split("-")[0] for name in resumed(learner=learner)} == {"hazards"}
    corrected = small_draw.frame.copy()
    corrected.loc[7, "x1"] += 0.001
    assert resumed(corrected) == []


def test_a_head_is_not_resumed_on_the_predictions_of_a_users_model_whose_code_has_changed(resumed):
    class Flat:
        rate = 0.05

        def fit(self, data):
            self.steps = data.steps

        def predict(self, x, raw):
            return torch.full((len(x), 2, 2, self.steps), self.rate), torch.full(
                (len(x), 2, self.steps), 0.02
            )

    def heads():
        return [name for name in resumed(hazards=Flat()) if not name.startswith("propensity")]

    assert heads() == [] and heads() != []
    Flat.rate = 0.04
    assert heads() == []


def test_a_fit_with_later_starts_uses_no_model_of_other_data(tmp_path):
    random, rows = np.random.default_rng(0), 500
    x, noise = random.normal(size=(2, rows))
    death, start = random.exponential(3 * np.exp(-0.9 * x)), random.exponential(1.2 * np.exp(-0.6 * x))
    time = np.minimum(np.minimum(death, random.exponential(12, rows)), 4)
    table = pd.DataFrame(
        {"time": time, "event": death <= time, "start": np.where(start < time, start, np.nan)}
    )

    def effect(covariate, folder):
        trainer = {"enable_checkpointing": True, "default_root_dir": tmp_path / folder}
        model = SurvivalHTE(2, estimands="survival", head="plugin", crossfit=CrossFit(2, 1), trainer=trainer)
        model.fit(table.assign(x=covariate), time="time", event="event", treatment_time="start", grace=0.5)
        return model.average_effects().estimate.iloc[0]

    effect(noise, "used")
    assert effect(x, "used") == pytest.approx(effect(x, "fresh"), abs=1e-6)
