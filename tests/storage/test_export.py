"""Models as tensors in and tensors out, and as programs that need no cutorch."""

import json
import subprocess
import sys

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import torch
from quick import HEADS, UNBALANCED, Marginal, quick
from quick import ROLES as PLAIN
from sklearn.linear_model import Ridge

from cutorch import InputError
from cutorch.datasets import simulate
from cutorch.heads import Stack
from cutorch.lightning import EffectModule
from cutorch.nuisance import LogisticHazard

pytestmark = UNBALANCED
DRAW = simulate("xu3", 0, 400)
FRAME = DRAW.frame.assign(
    x1=np.exp(2 * DRAW.X["x1"]).mask(np.arange(400) % 15 == 0).mask(np.arange(400) % 15 == 1, 99),
    x4=["rare", "rare", *np.array(["a", "b", "c", "UNK"])[np.arange(398) % 4]],
)
ROLES = PLAIN | {"missing": {"x1": [99], "x4": ["UNK"]}}
NEW = FRAME[:50]
WITHOUT_CUTORCH = """
import json, sys
import numpy as np, onnxruntime

session = onnxruntime.InferenceSession(sys.argv[1])
about = json.loads(session.get_modelmeta().custom_metadata_map["cutorch"])
patients = json.load(sys.stdin)
x = np.zeros((len(patients), len(about["columns"])), np.float32)
for row, patient in zip(x, patients):
    for each in about["covariates"]:
        value, values = patient[each["name"]], each["values"]
        if {value, str(value).casefold()} & {None, *each["codes"]}:
            row[each["columns"]] = each["missing"]
        elif isinstance(values[0], str):
            row[each["columns"]] = each["encoded"][values.index(str(value)) if str(value) in values else -1]
        else:
            row[each["columns"]] = [np.interp(value, values, own) for own in zip(*each["encoded"])]
assert "torch" not in sys.modules
print(json.dumps(dict(zip(about["effects"], session.run(None, {"x": x})[0].T.tolist()))))
"""


@pytest.fixture(scope="module")
def model():
    return quick(head=Stack(HEADS["stack"].heads, "least_squares")).fit(FRAME, **ROLES)


def test_the_module_maps_a_tensor_to_the_effects_with_their_gradients(model, tmp_path):
    (smooth := model.refit(head="linear")).save(tmp_path / "model.ckpt")
    module, x = EffectModule.load_from_checkpoint(tmp_path / "model.ckpt"), smooth.encode(NEW)
    assert x.dtype == torch.float32 and np.allclose(module(x).detach(), smooth.predict(NEW), atol=1e-6)
    assert torch.autograd.gradcheck(module, x[1:2].double().requires_grad_(), atol=1e-4)
    with pytest.raises(InputError, match=r"model\.encode"):
        module(x[:, 1:])


def test_onnx_predicts_from_the_users_own_values_with_only_its_metadata(model, tmp_path):
    model.export(path := tmp_path / "model.onnx")
    command = [sys.executable, "-c", WITHOUT_CUTORCH, path]
    printed = subprocess.run(
        command, input=NEW.to_json(orient="records"), text=True, stdout=subprocess.PIPE, check=True
    )
    pd.testing.assert_frame_equal(
        pd.DataFrame(json.loads(printed.stdout)), model.predict(NEW), atol=1e-4, rtol=0
    )
    assert b"cutorch/fitting" not in path.read_bytes()


def test_onnx_takes_a_model_of_one_category_and_effects_that_no_risk_can_hold(tmp_path):
    frame = DRAW.frame[["time", "event", "treatment"]].assign(site=[f"s{row % 12}" for row in range(400)])
    model = quick(estimands="survival", hazards="mt", head="linear").fit(frame, **PLAIN)
    model.export(path := tmp_path / "model.onnx")
    x = 50 * model.encode(frame[:12])
    (found,) = onnxruntime.InferenceSession(path).run(None, {"x": x.numpy()})
    np.testing.assert_allclose(found, model._model.on_tensors()(x).detach(), atol=1e-4, equal_nan=False)


@pytest.mark.parametrize("wide", [False, True], ids=["modifiers", "views"])
def test_a_program_takes_any_number_of_patients(wide, tmp_path):
    genes = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 40 * wide))).add(DRAW.X["x2"], axis=0)
    frame = FRAME.join(genes.add_prefix("gene_"))
    model = quick(estimands="rmst", modifiers=None if wide else "x3", head="plugin").fit(frame, **ROLES)
    model.export(tmp_path / "model.pt2")
    program = torch.export.load(tmp_path / "model.pt2").module()
    for new in (frame[:1], frame[:9]):
        assert np.allclose(program(model.encode(new)).detach(), model.predict(new), atol=1e-5)


def test_pycox_hazards_are_exported_too(tmp_path):
    model = quick(estimands="rmst", hazards=LogisticHazard(4, 3), head="plugin").fit(FRAME, **ROLES)
    model.export(tmp_path / "model.pt2")
    program = torch.export.load(tmp_path / "model.pt2").module()
    assert np.allclose(program(model.encode(NEW)).detach(), model.predict(NEW), atol=1e-5)


def test_what_cannot_be_exported_is_refused_and_no_file_is_lost(model, tmp_path):
    for own in (model.refit(head=Ridge()), quick(hazards=Marginal()).fit(FRAME, **ROLES)):
        with pytest.raises(InputError, match="cannot be exported"):
            own.export(tmp_path / "model.pt2")
    with pytest.raises(InputError, match=r"must end in \.pt2"):
        model.export(tmp_path / "model.pt")
    (kept := tmp_path / "notes.pt2").write_text("mine")
    with pytest.raises(InputError):
        model.export(kept)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
