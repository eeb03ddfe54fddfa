"""A module of the user's own: frozen parts, a checkpoint, and Lightning's settings."""

import sys

import pandas as pd
import pytest
import torch
from pytorch_lightning.loggers import CSVLogger
from quick import ROLES, UNBALANCED, quick
from rich_cohorts import Tiny, cohort, only

from cutorch import InputError, SurvivalHTE
from cutorch.lightning import EffectModule
from cutorch.nuisance import HazardNetwork, supervision

pytestmark = UNBALANCED
TABLE = only(cohort(), "signal")


@pytest.fixture(autouse=True)
def briefly(monkeypatch):
    monkeypatch.setattr(supervision, "STEPS", 0)
    monkeypatch.setattr(supervision, "LEAST_STEPS", 60)


def tiny():
    """As if pretrained: its features keep the signal, which random weights would partly lose."""
    module, signs = Tiny(), torch.cat([torch.eye(4), -torch.eye(4)])
    weights = {"0.weight": signs, "3.weight": signs.T[[0, 1, 2, 3, 0, 1]]}
    module.load_state_dict(weights | {"0.bias": torch.zeros(8), "3.bias": torch.zeros(6)}, strict=False)
    return module


def fitted(module, **choices):
    defaults = {"estimands": "rmst", "propensity": None, "hazards": HazardNetwork(steps=40)}
    return quick(**defaults | choices, encoders={"signal": module}).fit(TABLE, **ROLES)


def error_in_standard_errors(model):
    effect = model.average_effects().iloc[0]
    return abs(effect.estimate / effect.std_error)


def test_frozen_parameters_stay_and_the_users_own_object_is_untouched(tmp_path):
    module = tiny()
    module[0].requires_grad_(False)
    start = {name: each.clone() for name, each in module.state_dict().items()}
    fitted(module).save(path := tmp_path / "model.ckpt")
    assert all(torch.equal(each, start[name]) for name, each in module.state_dict().items())
    copies = EffectModule.load_from_checkpoint(path, encoders={"signal": module}).representation.folds
    assert all(torch.equal(each.body[0].weight, module[0].weight) for each in copies)
    assert not torch.equal(copies[0].body[3].weight, copies[1].body[3].weight)


@pytest.mark.parametrize("frozen", [0, 1, 4], ids=["no layer frozen", "one", "all"])
def test_a_checkpoint_gives_all_its_weights_to_a_new_module_and_refuses_another_kind(frozen, tmp_path):
    module = tiny()
    for layer in list(module)[:frozen]:
        layer.requires_grad_(False)
    (model := fitted(module)).save(path := tmp_path / "model.ckpt")
    assert error_in_standard_errors(model) < 3.5  # With no encoder it is over 5.
    for new in (Tiny(), Tiny().requires_grad_(False)):
        assert SurvivalHTE.load(path, encoders={"signal": new}).predict(TABLE).equals(model.predict(TABLE))
    with pytest.raises(InputError, match="Give it again"):
        SurvivalHTE.load(path)
    for other in (Tiny(3), Tiny().append(torch.nn.Linear(6, 6))):
        with pytest.raises(InputError, match="not the module that was trained"):
            SurvivalHTE.load(path, encoders={"signal": other})


def test_a_module_that_is_frozen_throughout_reads_each_row_once():
    module, rows = tiny().requires_grad_(False), []
    module.register_forward_hook(lambda own, given, _: rows.append(len(given[0]) * (1 + own.training)))
    fitted(module)
    assert sum(rows) == len(TABLE) + 3  # It is tried on three rows first.


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_torchscript_serves_only_frozen():
    with pytest.raises(InputError, match=r"TorchScript.*freeze"):
        fitted(torch.jit.script(tiny()))
    assert error_in_standard_errors(fitted(torch.jit.script(tiny().requires_grad_(False)))) < 3.5


def test_it_trains_in_mixed_precision_logs_and_resumes(tmp_path):
    module, precisions = tiny(), []
    module.register_forward_hook(lambda own, _, output: precisions.extend([output.dtype] * own.training))
    trainer = {"precision": "bf16-mixed", "enable_checkpointing": True, "default_root_dir": tmp_path}
    first = fitted(module, trainer=trainer | {"logger": (logger := CSVLogger(tmp_path))})
    assert set(precisions) == {torch.bfloat16} and error_in_standard_errors(first) < 3.5
    assert "encoder0-fold1/validation_loss" in pd.read_csv(f"{logger.log_dir}/metrics.csv")
    precisions.clear()
    assert fitted(module, trainer=trainer).scores().equals(first.scores()) and not precisions


@pytest.mark.skipif(sys.platform != "linux", reason="It forks.")
def test_two_ranks_give_the_answer_of_one(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    monkeypatch.setenv("MASTER_PORT", "")  # Lightning leaves its port in the environment.
    monkeypatch.delenv("MASTER_PORT")
    ranks = {"accelerator": "cpu", "devices": 2, "strategy": "ddp_notebook"}
    one, two = (fitted(tiny(), trainer=each).average_effects().iloc[0] for each in (None, ranks))
    assert abs(one.estimate - two.estimate) < 0.1 * one.std_error
