"""Losses and scores, by which to choose between settings."""

import numpy as np
import pytest
from quick import ROLES, UNBALANCED, quick
from sklearn.model_selection import GridSearchCV

from cutorch import InputError, Numerics, SurvivalHTE
from cutorch.datasets import simulate
from cutorch.heads import Neural
from cutorch.nuisance import HazardNetwork

pytestmark = UNBALANCED


def test_the_losses_are_the_likelihoods_and_the_r_loss_of_compare(quick_model, small_draw, tmp_path):
    losses, table = quick_model.losses(), quick_model.compare().set_index("estimand")
    assert losses[table.index].to_numpy() == pytest.approx(table.r_loss.to_numpy(), rel=1e-4)
    quick_model.save(tmp_path / "model.ckpt")
    assert SurvivalHTE.load(tmp_path / "model.ckpt").losses().equals(losses)
    blind = quick(propensity=0.5).fit(small_draw.frame[list(ROLES)], **ROLES).losses()
    assert losses["hazards"] < blind["hazards"]
    assert losses["propensity"] < blind["propensity"] == pytest.approx(np.log(2))


def test_with_two_times_the_losses_are_entropies():
    rows = np.arange(4000)
    event, early = rows % 4 == 0, rows % 4 < 2  # At 1 a quarter die, and a third of the rest are censored.
    roles = {"time": np.where(early, 1, 5), "event": event, "treatment": rows // 4 % 2}
    losses = (
        quick(hazards=HazardNetwork(), propensity=0.5)
        .fit(np.empty((4000, 0)), **roles, accept="placeholder_times")
        .losses()
    )

    def entropy(p):
        return -p * np.log(p) - (1 - p) * np.log(1 - p)

    assert losses["hazards"] == pytest.approx(entropy(1 / 4), abs=0.005)
    assert losses["censoring"] == pytest.approx(0.75 * entropy(1 / 3), abs=0.005)


def test_a_search_by_score_prefers_a_head_that_sees_real_heterogeneity():
    uncut = quick(estimands="rmst", numerics=Numerics(steps=16, add_up=False))  # So a constant stays one.
    search = GridSearchCV(uncut, {"head": ["constant", "linear"]}, cv=2, refit=False)
    constant, linear = search.fit(simulate("xu1", 0, 2000).frame, **ROLES).cv_results_["mean_test_score"]
    assert -0.02 < constant <= 1e-6 < 0.05 < linear


def test_score_says_that_it_needs_the_roles_by_name(small_draw):
    model = quick().fit(small_draw.X, **{name: small_draw.frame[name] for name in ROLES})
    with pytest.raises(InputError, match="name of a column"):
        model.score(small_draw.frame)


@pytest.mark.parametrize(
    "setting", [{"depth": 3}, {"learning_rate": 0.01}, {"weight_decay": 1}, {"dropout_rate": 0.3}], ids=str
)
def test_each_setting_of_the_neural_head_takes_effect(small_draw, setting):
    def losses(**given):
        model = quick(head=Neural(4, 20, **given))
        return model.fit(small_draw.frame, **ROLES).losses()[["rmst_t4"]]

    assert (losses(**setting) != losses()).all()
    with pytest.raises(InputError, match=next(iter(setting))):
        Neural(**dict.fromkeys(setting, -1))
