"""Machines that CI lacks, with their cards and drivers replaced by mocks."""

import os
import subprocess
import sys
from contextlib import nullcontext

import pytest
import torch
from quick import ROLES, UNBALANCED, quick
from sklearn.dummy import DummyRegressor
from torch.utils._python_dispatch import TorchDispatchMode

from cutorch import DataWarning, InputError
from cutorch.encoders import Module
from cutorch.heads import Neural
from cutorch.nuisance import LogisticHazard
from cutorch.parallel import devices, ranks
from cutorch.parallel.trainer import DEFAULTS, launching_strategy, make_trainer

pytestmark = [UNBALANCED, pytest.mark.skipif(torch.cuda.is_available(), reason="There is a real GPU.")]
FORKING = pytest.mark.skipif(sys.platform != "linux", reason="It forks.")
NOTEBOOK = {"devices": 2, "strategy": "ddp_notebook"}


@pytest.fixture(autouse=True)
def no_work_is_small(monkeypatch):
    monkeypatch.setattr(devices, "LEAST_ROWS", 0)


def with_cards(monkeypatch, runtime_count):
    """Two cards that the driver counts, on a CUDA build, after Lightning has been imported."""
    monkeypatch.setenv("PYTORCH_NVML_BASED_CUDA_CHECK", "1")
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    for name in ("CUDA_VISIBLE_DEVICES", "MASTER_PORT"):
        monkeypatch.setenv(name, "")  # So that it is put back, whatever Lightning leaves in it.
        monkeypatch.delenv(name)
    monkeypatch.setattr(torch.cuda, "_is_compiled", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch._C, "_cuda_getDeviceCount", runtime_count, raising=False)


@pytest.fixture
def old_driver(monkeypatch):
    """CUDA's runtime finds no card, and starting it raises."""
    with_cards(monkeypatch, lambda: 0)
    assert torch.cuda.is_available()


@pytest.mark.parametrize("choices", [{}, {"hazards": LogisticHazard(4, 2)}], ids=["networks", "pycox"])
def test_a_fit_on_the_cpu_works_under_a_driver_that_is_too_old(small_draw, old_driver, choices):
    model = quick(trainer={"accelerator": "cpu"}, **choices).fit(small_draw.frame, **ROLES)
    assert model.average_effects().notna().all(axis=None)
    assert "device" not in model.diagnostics().warnings


@pytest.mark.parametrize("trainer", [None, pytest.param(NOTEBOOK, marks=FORKING)], ids=["one", "forked"])
def test_under_such_a_driver_the_default_takes_the_cpu_and_says_so(small_draw, old_driver, trainer):
    with pytest.warns(DataWarning, match="cannot use this machine's GPU"):
        model = quick(trainer=trainer).fit(small_draw.frame, **ROLES)
    assert model.average_effects().notna().all(axis=None)


def test_under_such_a_driver_a_gpu_that_is_asked_for_is_refused(small_draw, old_driver):
    with pytest.raises(InputError, match="driver"):
        quick(trainer={"accelerator": "gpu"}).fit(small_draw.frame, **ROLES)


@FORKING
@pytest.mark.parametrize("accelerator", ["auto", "gpu"])
def test_cuda_is_not_started_before_the_ranks_are_forked(monkeypatch, accelerator):
    parent = os.getpid()

    def after_a_fork(answer):
        return lambda *_: pytest.fail("CUDA was started.") if os.getpid() == parent else answer

    with_cards(monkeypatch, after_a_fork(2))
    monkeypatch.setattr(torch.cuda, "get_device_capability", after_a_fork((8, 6)))
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_75"])
    trainer = NOTEBOOK | {"accelerator": accelerator}
    devices.check_gpu(trainer)
    assert [str(each) for each in launching_strategy(trainer).parallel_devices] == ["cuda:0", "cuda:1"]


def test_on_a_mac_the_log_names_the_device_that_lightning_trains_on(small_draw, monkeypatch, caplog):
    class TrainingBeganError(Exception):
        pass

    def begin(trainer, *_, **__):
        raise TrainingBeganError(trainer.strategy.root_device.type)

    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr("lightning_fabric.accelerators.mps.MPSAccelerator.is_available", lambda *_: True)
    monkeypatch.setattr("pytorch_lightning.Trainer.fit", begin)
    with caplog.at_level("INFO", "cutorch"), pytest.raises(TrainingBeganError, match="mps"):
        quick().fit(small_draw.frame, **ROLES)
    assert "device cpu, and training on mps" in caplog.text
    assert make_trainer(DEFAULTS | {"accelerator": "cpu"}, 1).strategy.root_device.type == "cpu"


class Products(TorchDispatchMode):
    """Notes, for each batched product, whether a GPU could have sent it to Triton."""

    def __init__(self):
        super().__init__()
        self.exposed = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if function is torch.ops.aten.bmm.default:
            self.exposed.append(not torch.backends.python_native.is_operation_disabled("bmm"))
        return function(*args, **kwargs or {})


@pytest.mark.skipif(not hasattr(torch.backends, "python_native"), reason="This PyTorch has no such route.")
def test_no_product_of_a_fit_or_of_its_answers_is_left_to_triton(small_draw):
    with Products() as products:
        model = quick(head=Neural(4, 2), modifiers="x1").fit(small_draw.frame, **ROLES)
        model.predict(small_draw.X)
        model.predict_curves(small_draw.X)
        model.refit(learner="aiptw")
        model.compare(learners=["r"])
        model.adjusted_curves()
        model.variable_importance()
    assert products.exposed and not any(products.exposed)
    assert not torch.backends.python_native.is_operation_disabled("bmm")


def test_a_fit_leaves_tf32_out_and_the_callers_choice_as_it_was(small_draw):
    class Witness(DummyRegressor):
        def fit(self, X, y, sample_weight=None):
            allowed.append(torch.backends.cudnn.allow_tf32)
            return super().fit(X, y, sample_weight)

    allowed = []
    quick(head=Witness(), propensity=None).fit(small_draw.frame, **ROLES)
    assert set(allowed) == {False} and torch.backends.cudnn.allow_tf32


def test_seeding_starts_no_cuda_and_queues_no_seed_for_it(monkeypatch):
    with_cards(monkeypatch, lambda: 2)
    for name in ("_lazy_init", "get_rng_state", "manual_seed_all"):
        monkeypatch.setattr(torch.cuda, name, lambda *_: pytest.fail("CUDA was touched."))
    with devices.seeded(3):
        drawn = torch.rand(2)
    assert drawn.equal(torch.rand(2, generator=torch.Generator().manual_seed(3)))


@pytest.mark.parametrize(
    ("least", "choices", "on_gpu"),
    [
        (401, {}, False),
        (400, {}, True),
        (401, {"trainer": {"accelerator": "gpu"}}, True),
        (401, {"encoders": {"x1": Module(torch.nn.Identity(), collate=torch.tensor)}}, True),
    ],
    ids=["small", "large", "asked for", "a module"],
)
def test_auto_takes_a_gpu_only_for_work_that_gains(small_draw, monkeypatch, least, choices, on_gpu):
    class TakenError(Exception):
        pass

    def device_for(trainer):
        if trainer.get("accelerator") != "cpu":
            raise TakenError
        return torch.device("cpu")

    monkeypatch.setattr(devices, "LEAST_ROWS", least)
    for module in (devices, ranks):
        monkeypatch.setattr(module, "device_for", device_for)
    with pytest.raises(TakenError) if on_gpu else nullcontext():
        model = quick(head=Neural(4, 2), **choices).fit(small_draw.frame, **ROLES)
        model.refit(learner="aiptw")
        model.compare(learners=["r"])


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux has GNU's OpenMP.")
@pytest.mark.parametrize(("given", "spins"), [({}, 3000), ({"OMP_WAIT_POLICY": "PASSIVE"}, 0)])
def test_idle_threads_soon_give_up_their_core_unless_the_user_chose(given, spins):
    others = {name: each for name, each in os.environ.items() if "OMP_" not in name}
    environment = others | given | {"OMP_DISPLAY_ENV": "VERBOSE"}
    words = [sys.executable, "-c", "import cutorch, torch"]
    shown = subprocess.run(words, env=environment, capture_output=True, text=True, check=True).stderr
    assert f"GOMP_SPINCOUNT = '{spins}'" in shown
