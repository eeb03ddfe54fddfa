"""A user's own networks and learner, from end to end."""

import numpy as np
import pandas as pd
import pytest
import torch
from quick import ROLES, UNBALANCED, quick
from torch import nn

from cutorch import InputError, SurvivalHTE
from cutorch.cli import main
from cutorch.core.serious import SERIOUS
from cutorch.datasets import simulate
from cutorch.heads import Neural
from cutorch.learners import Rows
from cutorch.lightning import EffectModule
from cutorch.losses import hazard_nll, transformed_loss
from cutorch.nuisance import HazardNetwork
from cutorch.transforms import Outcome

pytestmark = UNBALANCED
DRAW, NEW = simulate("xu3", 0, 400), simulate("xu3", 1, 20).X


def perceptron(activation=nn.SiLU, width=16):
    return nn.Sequential(nn.LazyLinear(width), nn.BatchNorm1d(width), activation(), nn.Dropout(0.1))


def brief(**settings):
    return HazardNetwork(backbone=perceptron(), steps=10, **settings)


@pytest.fixture(scope="module")
def model():
    own = {"hazards": brief(), "head": ["plugin", Neural(backbone=perceptron(), steps=10)]}
    return quick(propensity=perceptron(), **own).fit(DRAW.frame, **ROLES)


def test_backbones_learn_the_hazards_the_arm_and_the_effects():
    draw, new = simulate("xu1", 0, 2000), simulate("xu1", 1, 500)
    given = {"hazards": perceptron(width=32), "propensity": perceptron(), "head": "plugin"}
    model = quick(estimands="rmst", **given).fit(draw.frame, **ROLES)
    assert np.corrcoef(model.propensities()["treated"], draw.propensity)[0, 1] > 0.7
    for fitted in (model, model.refit(head=perceptron())):
        assert (
            np.mean((fitted.predict(new.X)["rmst_t4"] - new.truth["rmst"]) ** 2)
            < 0.4 * new.truth["rmst"].var()
        )
    assert all(isinstance(given[role][0], nn.LazyLinear) for role in ("hazards", "propensity"))


def test_they_are_saved_without_their_code_and_checked_on_loading(model, tmp_path):
    model.save(path := tmp_path / "model.ckpt")
    own = {role: perceptron() for role in ("hazards", "propensity", "head")}
    pd.testing.assert_frame_equal(SurvivalHTE.load(path, **own).predict(NEW), model.predict(NEW))
    assert np.allclose(EffectModule.load_from_checkpoint(path, **own)(NEW), model.predict(NEW))
    for wrong, words in [
        (None, "hazards=YourModule"),
        (perceptron(width=8), "other weights"),
        (perceptron(nn.Tanh), "other features"),
    ]:
        with pytest.raises(InputError, match=words):
            SurvivalHTE.load(path, **own | {"hazards": wrong})


def test_the_seed_alone_decides_and_the_report_names_the_module(model):
    torch.manual_seed(123)
    again = quick(**model.get_params(deep=False) | {"horizons": 4}).fit(DRAW.frame, **ROLES)
    pd.testing.assert_frame_equal(again.predict(NEW), model.predict(NEW))
    assert "backbone=Sequential" in model.summary_.settings["Hazard model"]


def test_a_backbone_has_intervals_only_from_the_default_network(model):
    with pytest.raises(InputError, match="intervals=True"):
        model.predict_interval(NEW)
    lower, upper = model.refit(intervals=True, head="plugin").predict_interval(NEW)
    assert (lower < upper).all().all()


@pytest.mark.parametrize(
    ("hazards", "roles"),
    [
        (brief(sharing="s"), {"clusters": np.arange(400) // 10, "weights": 1 + np.arange(400) % 3 / 2}),
        (brief(sharing="t"), {"entry": DRAW.time / 4 * (np.arange(400) % 2)}),
        (
            brief(),
            {
                "treatment": None,
                "treatment_time": np.where(DRAW.treatment, DRAW.time.clip(max=1) / 2, np.nan),
                "grace": 0.5,
                "exclude": "treatment",
            },
        ),
        (
            brief(),
            {
                "id": np.arange(400),
                "recurrences": pd.DataFrame({"id": range(200), "time": DRAW.time[:200] / 2}),
            },
        ),
    ],
    ids=["clusters", "entry", "later start", "recurrences"],
)
def test_a_backbone_serves_every_design(hazards, roles):
    frame = DRAW.frame.assign(id=roles["id"]) if "id" in roles else DRAW.frame
    roles = ROLES | roles | ({"id": "id"} if "id" in roles else {}) | {"accept": list(SERIOUS)}
    own, usual = (
        quick(2, **choice).fit(frame, **roles).average_effects() for choice in ({"hazards": hazards}, {})
    )
    assert ((own["estimate"] - usual["estimate"]).abs() < 2 * usual["std_error"]).all()


class Mixing(nn.Module):
    def forward(self, x):
        return x - x.mean(0)


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"hazards": Mixing()}, "backbone of the hazards, a Mixing, gives a patient features that depend"),
        (
            {"propensity": nn.Linear(3, 4)},
            r"backbone of the propensity, a Linear, fails on a batch of shape \(6, 6\)",
        ),
        ({"hazards": nn.Sequential(nn.LazyLinear(4), nn.LazyBatchNorm1d())}, "lazy batch norm its width"),
        ({"head": perceptron(), "learner": "mt"}, "takes no backbone"),
        ({"learner": lambda rows: (rows.y[:, 0], 1)}, "Your learner must return"),
        ({"learner": lambda rows: (rows.y, -1)}, "Your learner must return"),
    ],
)
def test_what_cannot_serve_is_refused(choices, words):
    with pytest.raises(InputError, match=words):
        quick(**choices).fit(DRAW.frame, **ROLES)


def test_a_backbone_needs_a_covariate():
    with pytest.raises(InputError, match="no covariate to read"):
        quick(hazards=brief()).fit(DRAW.frame, **ROLES, covariates=[])


class Squeezing(nn.Linear):
    def forward(self, x):
        return super().forward(x).squeeze()


def test_a_backbone_may_squeeze_a_lone_patient():
    model = quick(hazards=HazardNetwork(backbone=Squeezing(6, 4), steps=20)).fit(DRAW.frame, **ROLES)
    np.testing.assert_allclose(model.predict(DRAW.X[:1]), model.predict(DRAW.X[:3])[:1], atol=1e-5)


def test_a_learner_may_be_a_function(tmp_path):
    def residual_on_residual(rows: Rows):
        arm = rows.arm - rows.chance[:, 1]
        return (rows.y - np.einsum("ra,rao->ro", rows.chance, rows.mean)) / arm[:, None], arm**2

    built_in = quick(head="linear").fit(DRAW.frame, **ROLES)
    built_in.refit(learner=residual_on_residual).save(tmp_path / "model.ckpt")
    assert np.allclose(
        SurvivalHTE.load(tmp_path / "model.ckpt").predict(NEW), built_in.predict(NEW), atol=1e-5
    )


def test_the_losses_are_their_closed_forms():
    hazard = torch.tensor([[0.1, 0.2, 0.3], [0.4, 0.1, 0.2]]).expand(2, -1, -1)
    outcome = Outcome.of(torch.tensor([1, 2]), torch.tensor([2, 0]), hazard)
    assert hazard_nll(hazard, outcome).neg().exp().tolist() == pytest.approx([0.5 * 0.1, 0.5 * 0.7 * 0.5])
    effect, y, arm = torch.zeros(2, requires_grad=True), torch.tensor([3.0, 1.0]), torch.tensor([1, 0])
    given = y, arm, torch.tensor([0.25, 0.5]), torch.tensor([[1.0, 2.0], [0.0, 4.0]])
    assert transformed_loss(effect, *given).tolist() == pytest.approx([1.75**2, 1])
    transformed_loss(effect, *given, "aiptw").sum().backward()
    assert effect.grad.tolist() == pytest.approx([-2 * (1 + 1 / 0.25), -2 * (4 - 1 / 0.5)])


def test_the_command_builds_backbones_and_a_logger_by_their_targets(tmp_path):
    DRAW.frame.to_csv(table := tmp_path / "cohort.csv", index=False)
    settings = [
        *(
            "hazards.backbone._target_=torch.nn.LazyLinear",
            "hazards.backbone.out_features=5",
            "hazards.steps=20",
        ),
        *("propensity={_target_:torch.nn.Linear,in_features:6,out_features:3}", "head=constant"),
        *(
            "logger._target_=pytorch_lightning.loggers.CSVLogger",
            f"logger.save_dir={tmp_path}",
            "logger.name=own",
        ),
    ]
    run = tmp_path / "run"
    assert (
        main(
            ["train", f"data.path={table}", "horizons=4", "crossfit.folds=2", f"output_dir={run}", *settings]
        )
        == 0
    )
    predict = ["predict", str(run / "model.ckpt"), str(table), "-o", str(tmp_path / "effects.csv")]
    assert main(predict) == 1 and main([*predict, "--config", str(run / "config.yaml")]) == 0
    logged = pd.read_csv(tmp_path / "own/version_0/metrics.csv")
    assert logged["hazards-fold0/loss"].count() == 5 and 0 < logged["out_of_fold/brier_1_t4"].max() < 0.3
    assert "LazyLinear" in (tmp_path / "own/version_0/hparams.yaml").read_text()
