import copy
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from quick import HEADS, ROLES, UNBALANCED, quick
from sklearn.linear_model import LogisticRegression, Ridge

from cutorch import InputError, SurvivalHTE
from cutorch.fitting.plans import OWN_REGRESSION
from cutorch.learners.meta_learners import LEARNERS
from cutorch.lightning import EffectModule
from cutorch.storage.kinds import FORMAT

pytestmark = UNBALANCED


@pytest.fixture(scope="module")
def saved(default_model, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model.ckpt"
    default_model.save(path)
    return path


def test_a_new_process_predicts_exactly_the_same_without_lightning_or_hydra(
    saved, default_model, large_draw, tmp_path
):
    large_draw.X[:200].to_pickle(tmp_path / "new.pkl")
    script = (
        "import sys, numpy, pandas, cutorch;"
        "numpy.save('effects', cutorch.SurvivalHTE.load(sys.argv[1]).predict(pandas.read_pickle('new.pkl')));"
        "assert not {'hydra', 'pytorch_lightning'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, saved], cwd=tmp_path, check=True)
    assert np.array_equal(np.load(tmp_path / "effects.npy"), default_model.predict(large_draw.X[:200]))


@pytest.mark.parametrize("learner", LEARNERS)
def test_every_learner_saves_loads_and_predicts_the_same(quick_model, small_draw, learner, tmp_path):
    head = HEADS["forest" if learner == "causal_forest" else "stack"]
    model = quick_model.refit(
        learner=learner, head="stack" if learner in OWN_REGRESSION.keys() - {"causal_forest"} else head
    )
    model.save(tmp_path / "model.ckpt")
    loaded = SurvivalHTE.load(tmp_path / "model.ckpt")
    assert loaded.predict(small_draw.X).equals(model.predict(small_draw.X))
    assert loaded.get_params() == model.get_params()


def test_it_records_the_settings_as_they_were_at_the_fit(small_draw, tmp_path):
    heads = ["linear"]
    model = quick({np.float32(4)}, head=heads, estimands=np.array(["rmst"])).fit(small_draw.frame, **ROLES)
    heads[0] = "boosted"
    model.save(tmp_path / "model.ckpt")
    loaded = SurvivalHTE.load(tmp_path / "model.ckpt")
    assert (loaded.horizons, loaded.head, loaded.estimands) == ([4], ["linear"], ["rmst"])


def test_it_opens_through_lightning(saved, default_model, large_draw):
    assert EffectModule.load_from_checkpoint(saved)(large_draw.X[:9]).equals(
        default_model.predict(large_draw.X[:9])
    )


@pytest.mark.parametrize("old", [None, "format_1/stack", "format_1/plugin", "format_2/default"])
def test_the_lightning_module_holds_the_networks_that_it_predicts_with(saved, large_draw, old):
    path = saved if old is None else Path(__file__).parents[1] / "checkpoints" / f"{old}.ckpt"
    module, patients = (
        EffectModule.load_from_checkpoint(path),
        large_draw.X[:9].assign(marker=1.0, site="west"),
    )
    state, before = copy.deepcopy(module.state_dict()), module(patients)
    assert "hazards" in dict(module.predictor.named_children()) and "(hazards)" in str(module)
    with torch.no_grad():
        for each in module.predictor.hazards.parameters():
            each.mul_(0.5)
    assert not module(patients).equals(before)
    module.load_state_dict(state)
    assert module(patients).equals(before)


def test_the_predictor_maps_a_tensor_to_the_effects_with_gradients(saved, large_draw):
    module, patients = EffectModule.load_from_checkpoint(saved), large_draw.X[:5]
    x = torch.tensor(module.model.encoding_.transform(patients), dtype=torch.float64, requires_grad=True)
    effects = module.predictor(x)
    assert effects.detach().numpy() == pytest.approx(module(patients).to_numpy())
    (slope,) = torch.autograd.grad(effects[:, 1].sum(), x)
    step = 1e-6 * torch.eye(x.shape[1], dtype=x.dtype)[0]
    change = (module.predictor(x + step) - module.predictor(x - step))[:, 1].detach() / 2e-6
    assert slope[:, 0].numpy() == pytest.approx(change.numpy(), abs=1e-4) and change.abs().max() > 1e-3


def test_it_holds_the_summaries_and_no_rows(saved, default_model):
    loaded = SurvivalHTE.load(saved)
    assert loaded.average_effects().equals(default_model.average_effects())
    assert loaded.stack_weights().equals(default_model.stack_weights())
    for tensor in torch.load(saved, weights_only=True)["state_dict"].values():
        assert 3000 not in tensor.shape and tensor.untyped_storage().nbytes() == tensor.nbytes
    for question in (
        loaded.out_of_fold_effects,
        loaded.scores,
        loaded.pseudo_outcomes,
        loaded.refit,
        loaded.compare,
    ):
        with pytest.raises(InputError, match="needs the training rows"):
            question()


@pytest.mark.parametrize(
    "choice", [{"head": ["linear", Ridge()]}, {"propensity": LogisticRegression()}], ids=str
)
def test_a_users_own_object_is_not_saved_and_the_earlier_file_survives(small_draw, choice, tmp_path):
    (path := tmp_path / "model.ckpt").write_text("earlier")
    with pytest.raises(InputError, match=r"object of your own, a (Ridge|LogisticRegression)"):
        quick(**choice).fit(small_draw.frame, **ROLES).save(path)
    assert path.read_text() == "earlier" and os.listdir(tmp_path) == ["model.ckpt"]


def edited(change):
    def spoil(source, path):
        content = torch.load(source, weights_only=True)
        change(content)
        torch.save(content, path)

    return spoil


def flip_a_weight(source, path):
    content = bytearray(source.read_bytes())
    weights = max(torch.load(source, weights_only=True)["state_dict"].values(), key=torch.numel)
    content[content.index(weights.numpy().tobytes()) + 9] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda source, path: None, "no file"),
        (lambda source, path: path.write_bytes(source.read_bytes()[:-999]), "cut short"),
        (lambda source, path: path.write_text("time,event\n"), "another kind of file"),
        (flip_a_weight, "damaged"),
        (edited(lambda content: content.pop("cutorch")), "not a fitted cutorch model"),
        (edited(lambda content: content["cutorch"].update(format=FORMAT + 1)), "Upgrade cutorch"),
        (edited(lambda content: content["state_dict"].clear()), "parts missing"),
        (edited(lambda content: content["cutorch"]["model"].update(kind="os.system")), "missing or unknown"),
    ],
)
def test_a_bad_checkpoint_gets_a_clear_error(saved, tmp_path, spoil, message):
    spoil(saved, tmp_path / "bad.ckpt")
    with pytest.raises(InputError, match=message):
        SurvivalHTE.load(tmp_path / "bad.ckpt")


def test_a_checkpoint_with_python_objects_is_refused_and_nothing_runs(saved, tmp_path):
    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    edited(lambda content: content.update(extra=Marker()))(saved, tmp_path / "bad.ckpt")
    with pytest.raises(InputError, match="holds Python objects"):
        SurvivalHTE.load(tmp_path / "bad.ckpt")
    assert not (tmp_path / "ran").exists()
