"""Every tensor stage runs on the trainer's device. There is no GPU in CI, so stand-ins take its place."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import torch
from quick import ROLES, UNBALANCED, quick
from stand_in_device import META, OneDevice, second_device

from cutorch import CrossFit, DataWarning, InputError, Numerics, SurvivalHTE
from cutorch.fitting import scoring
from cutorch.fitting.first_stage import Nuisances
from cutorch.heads import Neural
from cutorch.lightning import EffectModule
from cutorch.nuisance import HazardNetwork
from cutorch.parallel import devices, ranks, tensors

pytestmark = UNBALANCED
SEPARABLE = ["rmst", "cif_1", "rmtl_1_direct"]


def designs(frame):
    frame = frame.assign(id=frame.index, x1=frame.x1 + 2 * (frame.x2 > 0) * (frame.time < 2))
    random = np.random.default_rng(0)
    visits = pd.concat(frame[["id"]].assign(time=day, level=random.normal(size=400)) for day in (0.0, 0.5))
    genes = pd.DataFrame(
        frame[["x2", "x3"]].to_numpy() @ random.normal(size=(2, 50)) + random.normal(0, 0.3, (400, 50))
    ).add_prefix("g")
    return {
        "plain": (frame, {"clusters": frame.index % 50}, {"estimands": SEPARABLE}),
        "arms": (frame.assign(treatment=frame.index % 3), {"arms": [0, 1, 2]}, {"learner": "t"}),
        "entry": (
            frame,
            {"entry": (frame.time / 2 * (frame.index % 2)).to_numpy()},
            {"estimands": SEPARABLE},
        ),
        "wide": (frame.join(genes), {}, {}),
        "history": (frame, {"history": visits}, {"cut": "ipcw2"}),
        "later": (
            frame.assign(treatment=(frame.time / 3).where(frame.treatment == 1)),
            {"history": visits, "treatment": None, "treatment_time": "treatment", "grace": 1},
            {},
        ),
    }


def fitted(draw, design):
    frame, keywords, choices = designs(draw.frame)[design]
    head = ["plugin", "constant", "linear", Neural(4, 2)]
    model = quick(propensity=None, head=head, hazards=HazardNetwork(width=4, steps=16), **choices)
    return model.fit(frame, id="id", **ROLES | keywords), frame


@pytest.mark.parametrize("design", ["plain", "arms", "entry", "history", "later", "wide"])
def test_a_fit_on_another_device_gives_the_cpus_answer_and_a_checkpoint_for_the_cpu(
    small_draw, design, monkeypatch, tmp_path
):
    expected, frame = fitted(small_draw, design)
    monkeypatch.setattr(ranks, "device_for", lambda trainer: META)
    with second_device() as away:
        model, _ = fitted(small_draw, design)
        assert tensors.device_of(model._model.predictor.hazards) == META
        assert tensors.device_of(model._model.predictor.learner) == META
        before, effects = away.operations, model.predict(frame)
        assert away.operations > before
        curves = model.adjusted_curves()
        model.save(tmp_path / "model.ckpt")
    assert model.scores().to_numpy() == pytest.approx(expected.scores().to_numpy(), abs=0.02)
    assert curves.estimate.to_numpy() == pytest.approx(
        expected.adjusted_curves().estimate.to_numpy(), abs=1e-3
    )
    assert effects.to_numpy() == pytest.approx(expected.predict(frame).to_numpy(), abs=0.01)
    assert SurvivalHTE.load(tmp_path / "model.ckpt").predict(frame).to_numpy() == pytest.approx(
        effects.to_numpy()
    )


def test_the_default_models_their_report_and_a_prediction_run_on_another_device(
    small_draw, monkeypatch, tmp_path
):
    monkeypatch.setattr(ranks, "device_for", lambda trainer: META)
    with second_device():
        model = SurvivalHTE(4, estimands="rmst", crossfit=CrossFit(2, 1), numerics=Numerics(8)).fit(
            small_draw.frame, **ROLES
        )
        assert tensors.device_of(model._model.predictor) == META
        model.report(tmp_path / "report.html")
        assert model.predict(small_draw.frame).notna().all(axis=None)


class ScoredError(Exception):
    """One piece has been scored, which is as far as tensors without values go."""


@pytest.mark.parametrize("design", ["plain", "arms", "entry", "history", "later"])
def test_no_pass_over_the_rows_has_a_stray_tensor_or_waits_for_the_host(small_draw, design, monkeypatch):
    fit = fitted(small_draw, design)[0]._scored
    outcomes = [each for each in fit.scores.outcomes if not each.estimand.separable]

    def away(observed):
        if not hasattr(observed, "models"):
            return tensors.moved(observed, META)
        models = observed.models
        parts = tensors.moved({"chances": models.chances, "carried": models.carried}, META)
        return replace(observed, models=replace(models, **parts))

    hazards, observed = tensors.moved(fit.nuisances.hazards, META), tuple(map(away, fit.nuisances.observed))
    nuisances = replace(fit.nuisances, hazards=hazards, observed=observed)

    def one_piece(self, score, rows=None):
        with OneDevice():
            assert all(part.is_meta for part in score(self.batch(np.arange(7), 0)))
        raise ScoredError

    monkeypatch.setattr(Nuisances, "chunks", one_piece)
    for stage in (
        lambda: scoring.score_cohort(nuisances, fit.scores.targets),
        lambda: next(scoring.stream_worlds(nuisances, fit.scores.outcomes)),
        lambda: scoring.under_dropout(nuisances, outcomes, 1, np.ones((2, 2))),
        *(
            lambda cut=cut: scoring.pseudo_outcomes(nuisances, cut, outcomes)
            for cut in ("bj", "ipcw1", "ipcw2")
        ),
    ):
        with pytest.raises(ScoredError):
            stage()


def test_the_stand_in_fails_where_a_gpu_would():
    with second_device():
        away = torch.arange(3.0).to(META)
        assert (away * 2).cpu().tolist() == [0, 2, 4]
        with pytest.raises(AssertionError):
            away * torch.ones(3)
        assert (away * torch.tensor(2.0)).is_meta
        with pytest.raises(AssertionError):
            torch.logaddexp(torch.tensor(0.0), away)
        with pytest.raises(AssertionError):
            torch.tensor(0.0).add_(away.sum())
        with pytest.raises((RuntimeError, TypeError)):
            away.numpy()


@pytest.mark.skipif(torch.cuda.is_available(), reason="There is a GPU.")
def test_a_gpu_that_cannot_be_used_is_warned_of_unless_the_cpu_was_asked_for(small_draw, monkeypatch, caplog):
    monkeypatch.setattr(devices, "has_gpu", lambda: True)
    monkeypatch.setattr(devices, "LEAST_ROWS", 0)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    with pytest.warns(DataWarning, match="cannot use this machine's GPU"), caplog.at_level("INFO", "cutorch"):
        assert "device" in quick().fit(small_draw.frame, **ROLES).diagnostics().warnings
    assert "device cpu" in caplog.text
    model = quick(trainer={"accelerator": "cpu"}).fit(small_draw.frame, **ROLES)
    assert "device" not in model.diagnostics().warnings
    for name in ("cuda", "tape"):
        with pytest.raises(InputError, match=name):
            model._to(name)


def test_a_card_older_than_the_builds_kernels_is_not_taken_unasked(monkeypatch):
    card = {
        "is_available": True,
        "get_arch_list": ["sm_75", "sm_90", "compute_120"],
        "get_device_capability": (7, 0),
    }
    for name, value in card.items():
        monkeypatch.setattr(torch.cuda, name, Mock(return_value=value))
    assert devices.device_for({}).type == "cpu"
    torch.cuda.get_device_capability.return_value = (8, 6)
    assert devices.device_for({"devices": [1]}) == torch.device("cuda:1")


def test_lightning_is_never_asked_to_run_the_code_of_a_checkpoint_from_a_url(
    quick_model, tmp_path, monkeypatch
):
    quick_model.save(tmp_path / "model.ckpt")
    fetch = Mock(return_value=torch.load(tmp_path / "model.ckpt", weights_only=True))
    monkeypatch.setattr(torch.hub, "load_state_dict_from_url", fetch)
    EffectModule.load_from_checkpoint("https://example.invalid/model.ckpt", weights_only=False)
    assert fetch.call_args.kwargs["weights_only"] is True
