"""A module of the user's own: frozen parts, a checkpoint, and Lightning's settings."""

import sys

import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_lightning.loggers import CSVLogger
from quick import ROLES, UNBALANCED, quick
from rich_cohorts import Tiny, cohort, only
from torch import nn

from cutorch import InputError, SurvivalHTE
from cutorch.encoders import Module
from cutorch.lightning import EffectModule
from cutorch.nuisance import HazardNetwork, supervision

pytestmark = UNBALANCED
TABLE = only(cohort(), "signal")


@pytest.fixture(autouse=True)
def briefly(monkeypatch):
    monkeypatch.setattr(supervision, "STEPS", 0)
    monkeypatch.setattr(supervision, "LEAST_STEPS", 60)


@pytest.fixture
def always_tuned(monkeypatch):
    monkeypatch.setattr(supervision, "LEAST_GAIN", -np.inf)


def tuned_copies(model, module, tmp_path):
    model.save(path := tmp_path / "model.ckpt")
    folds = EffectModule.load_from_checkpoint(path, encoders={"signal": module}).representation[0].folds
    return [scorer.body for fold in folds for scorer in fold]


def tiny():
    """As if pretrained: its features keep the signal, which random weights would partly lose."""
    module, signs = Tiny(), torch.cat([torch.eye(4), -torch.eye(4)])
    weights = {"0.weight": signs, "3.weight": signs.T[[0, 1, 2, 3, 0, 1]]}
    module.load_state_dict(weights | {"0.bias": torch.zeros(8), "3.bias": torch.zeros(6)}, strict=False)
    return module


def fitted(module, table=TABLE, **choices):
    defaults = {"estimands": "rmst", "propensity": None, "hazards": HazardNetwork(steps=40)}
    return quick(**defaults | choices, encoders={"signal": module}).fit(table, **ROLES)


def error_in_standard_errors(model):
    effect = model.average_effects().iloc[0]
    return abs(effect.estimate / effect.std_error)


def test_frozen_parameters_stay_and_the_users_own_object_is_untouched(always_tuned, tmp_path):
    module = tiny()
    module[0].requires_grad_(False)
    start = {name: each.clone() for name, each in module.state_dict().items()}
    copies = tuned_copies(fitted(module), module, tmp_path)
    assert all(torch.equal(each, start[name]) for name, each in module.state_dict().items())
    assert all(torch.equal(copy[0].weight, module[0].weight) for copy in copies)
    assert not torch.equal(copies[0][3].weight, copies[-1][3].weight)


@pytest.mark.parametrize("frozen", [0, 1, 4], ids=["no layer frozen", "one", "all"])
def test_a_checkpoint_gives_all_its_weights_to_a_new_module_and_refuses_another_kind(
    frozen, always_tuned, tmp_path
):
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
    assert len(TABLE) <= sum(rows) < 1.1 * len(TABLE)  # It is tried on a few rows first.


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_torchscript_serves_only_frozen():
    with pytest.raises(InputError, match=r"TorchScript.*freeze"):
        fitted(torch.jit.script(tiny()))
    assert error_in_standard_errors(fitted(torch.jit.script(tiny().requires_grad_(False)))) < 3.5


def test_it_trains_in_mixed_precision_logs_and_resumes(tmp_path):
    module, precisions = tiny(), []
    module.register_forward_hook(lambda own, _, output: precisions.extend([output.dtype] * own.training))
    trainer = {"precision": "bf16-mixed", "enable_checkpointing": True, "default_root_dir": tmp_path}
    first = fitted(
        encoder := Module(module, steps=30), trainer=trainer | {"logger": (logger := CSVLogger(tmp_path))}
    )
    # The module is tried once before any training.
    assert set(precisions[1:]) == {torch.bfloat16} and error_in_standard_errors(first) < 3.5
    assert "encoder0-fold1-part2/validation_loss" in pd.read_csv(f"{logger.log_dir}/metrics.csv")
    precisions.clear()
    assert fitted(encoder, trainer=trainer).scores().equals(first.scores()) and not precisions[1:]


@pytest.mark.skipif(sys.platform != "linux", reason="It forks.")
def test_two_ranks_give_the_answer_of_one(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    monkeypatch.setenv("MASTER_PORT", "")  # Lightning leaves its port in the environment.
    monkeypatch.delenv("MASTER_PORT")
    ranks = {"accelerator": "cpu", "devices": 2, "strategy": "ddp_notebook"}
    one, two = (fitted(tiny(), trainer=each).average_effects().iloc[0] for each in (None, ranks))
    assert abs(one.estimate - two.estimate) < 0.1 * one.std_error


class Net(nn.Module):
    def __init__(self, body, run):
        super().__init__()
        self.body, self.run = body, run

    def forward(self, x):
        return self.run(self, x)


@pytest.mark.parametrize(
    ("body", "run", "message"),
    [
        (nn.LSTM(2, 4), lambda net, x: net.body(x.view(-1, 2, 2))[0][:, -1], "other patients"),
        (
            nn.TransformerEncoderLayer(4, 1, 8),
            lambda net, x: net.body(x[:, None])[:, 0],
            "other patients",
        ),
        (nn.Linear(4, 4), lambda net, x: net.body(x / x.max()), "other patients"),
        (nn.Linear(4, 4), lambda net, x: net.body(x).softmax(0), "other patients"),
        (nn.Linear(4, 4), lambda net, x: nn.functional.dropout(net.body(x)), "on chance"),
        (nn.Linear(4, 4), lambda net, x: (net.body(x), x) if net.training else net.body(x), "tuple"),
        (nn.Linear(4, 4), lambda net, x: net.body(x.log()), "NaN"),
        (nn.Linear(4, 4).requires_grad_(False), lambda net, x: net.body(x) / 0, "NaN"),
    ],
)
def test_a_module_that_no_fold_could_use_is_refused_by_its_column(body, run, message):
    with pytest.raises(InputError, match=f"'signal'.*{message}"):
        fitted(Net(body, run))


@pytest.mark.parametrize("trains", [True, False])
def test_nan_from_one_cell_is_refused_at_the_fit_and_at_prediction_but_an_empty_cell_gives_none(trains):
    module = Net(tiny().requires_grad_(trains), lambda net, x: net.body(x / x.std(1, keepdim=True)))
    flat = TABLE.assign(signal=[np.zeros(4) if row == 401 else cell for row, cell in enumerate(TABLE.signal)])
    with pytest.raises(InputError, match=r"'signal' gave NaN"):
        fitted(module, flat)
    gaps = TABLE.assign(signal=TABLE.signal.where(TABLE.index % 10 > 0))
    model = fitted(module, gaps)
    assert model.predict(gaps).notna().all(axis=None) and model.predict(gaps[:1]).notna().all(axis=None)
    with pytest.raises(InputError, match="'signal'"):
        model.predict(flat[395:405])


@pytest.mark.parametrize("trains", [True, False])
def test_a_checkpoint_refuses_a_module_of_the_same_shapes_that_computes_something_else(trains, tmp_path):
    def built(activation=nn.ReLU, scale=1):
        layers = nn.Sequential(nn.Linear(4, 8), activation(), nn.Linear(8, 4)).requires_grad_(trains)
        return Net(layers, lambda net, x: net.body(x * scale))

    (model := fitted(built())).save(path := tmp_path / "model.ckpt")
    assert SurvivalHTE.load(path, encoders={"signal": built()}).predict(TABLE).equals(model.predict(TABLE))
    for other in (built(nn.Tanh), built(nn.GELU), built(scale=1.1)):
        with pytest.raises(InputError, match="'signal' it computes other features"):
            SurvivalHTE.load(path, encoders={"signal": other})
    with pytest.raises(InputError, match=r"'signal' is in another unit"):
        model.predict(TABLE.assign(signal=TABLE.signal * 1000))


def test_a_lazy_module_is_trained_and_stored(always_tuned, tmp_path):
    (model := fitted(nn.LazyLinear(4))).save(path := tmp_path / "model.ckpt")
    loaded = SurvivalHTE.load(path, encoders={"signal": nn.LazyLinear(4)})
    assert loaded.predict(TABLE).equals(model.predict(TABLE))


def test_a_frozen_batch_norm_keeps_its_statistics(always_tuned, tmp_path):
    module = tiny()
    module[1].requires_grad_(False)
    copies = tuned_copies(fitted(module), module, tmp_path)
    assert copies and all(torch.equal(copy[1].running_mean, module[1].running_mean) for copy in copies)


def test_tuning_that_wrecks_a_good_module_is_dropped_and_the_answer_is_the_frozen_modules(tmp_path):
    def fragile():
        """Its features are the cell's numbers, until any change of its weight shuts them off."""
        body = nn.Linear(1, 1, bias=False)
        nn.init.constant_(body.weight, 0.001)
        return Net(body, lambda net, x: x * (-1e4 * net.body.weight**2).exp())

    model = fitted(Module(fragile(), learning_rate=10))
    assert not tuned_copies(model, fragile(), tmp_path)
    ours, frozen = (
        each.average_effects().iloc[0] for each in (model, fitted(fragile().requires_grad_(False)))
    )
    assert abs(ours.estimate - frozen.estimate) < 0.3 * frozen.std_error


def blind():
    """It reads only the one number that says nothing, until it is tuned."""
    module = nn.Linear(4, 1)
    module.load_state_dict({"weight": torch.tensor([[0.0, 0, 0.1, 0]]), "bias": torch.zeros(1)})
    return module


def test_tuning_that_helps_is_kept_and_follows_its_settings(tmp_path):
    module, sizes = blind(), []
    module.register_forward_hook(lambda own, given, _: sizes.extend([len(given[0])] * own.training))
    model = fitted(Module(module, learning_rate=0.1, steps=40, batch_size=50))
    assert sizes[1:] == [50] * 40 * 2 * supervision.PARTS  # It is tried on a few rows first.
    assert tuned_copies(model, blind(), tmp_path) and error_in_standard_errors(model) < 3.5
    assert error_in_standard_errors(fitted(Module(blind(), learning_rate=1e-8))) > 5


@pytest.mark.parametrize(
    "settings",
    [{"module": nn.Linear}, {"learning_rate": 0}, {"steps": 1.5}, {"batch_size": 0}, {"collate": "pad"}],
)
def test_a_wrong_setting_is_refused_by_name(settings):
    with pytest.raises(InputError, match=f"Module's {min(settings)} is"):
        Module(**{"module": tiny()} | settings)


def test_a_module_that_mixes_patients_only_once_it_is_tuned_is_refused():
    gate = nn.Linear(4, 4, bias=False)
    nn.init.zeros_(gate.weight)
    with pytest.raises(InputError, match="other patients"):
        fitted(Net(gate, lambda net, x: x[:, 2:3] + net.body(x - x.mean(0))))


def test_a_module_with_more_features_than_a_table_may_have_is_tuned():
    model = fitted(Module(Net(tiny(), lambda net, x: net.body(x).repeat(1, 2000)), steps=2), TABLE[:150])
    assert model.predict(TABLE[:3]).notna().all(axis=None)
