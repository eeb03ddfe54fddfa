"""Which device the tensors of a fit or a prediction are on."""

import multiprocessing
import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import torch

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.parallel.tensors import CPU

COUNT_CARDS = "PYTORCH_NVML_BASED_CUDA_CHECK"
LEAST_ROWS = 10_000  # With fewer, a small network's step is mostly overhead, which a GPU does not shorten.
ROOM = 4  # A table goes to a GPU whole if this many of it would fit: the work on it needs the rest.


def cuda_starts() -> bool:
    """Whether CUDA works here. Where it does not, PyTorch and Lightning are kept from trying it.

    Importing Lightning sets a variable under which `is_available` only counts cards. With a driver that is
    too old, Lightning and the optimisers then start CUDA and crash, even when they train on the CPU.
    """
    counting = os.environ.pop(COUNT_CARDS, None)
    starts = torch.cuda.is_available()
    if counting and (starts or not torch.cuda.device_count()):
        os.environ[COUNT_CARDS] = counting
    return starts


def suited(trainer: Mapping[str, Any], rows: int, heavy: bool) -> Mapping[str, Any]:
    """These arguments of Lightning's Trainer, where "auto" is the CPU for work too small to gain from a GPU.

    Args:
        heavy: Whether a network may be large: a pretrained model, or a user's own.
    """
    alone = trainer.get("devices", 1) == 1 and trainer.get("num_nodes", 1) == 1
    small = alone and rows < LEAST_ROWS and not heavy
    return {**trainer, "accelerator": "cpu"} if small and _accelerator(trainer) == "auto" else trainer


def device_for(trainer: Mapping[str, Any]) -> torch.device:
    """Where these arguments of Lightning's Trainer put one process's tensors. It may start CUDA."""
    name, devices = _accelerator(trainer), trainer.get("devices", 1)
    if not name.startswith(("auto", "gpu", "cuda")) or not cuda_starts():
        return CPU
    listed = devices.split(",") if isinstance(devices, str) and "," in devices else devices
    device = torch.device("cuda", int(listed[0]) if isinstance(listed, list | tuple) and listed else 0)
    return CPU if name == "auto" and _too_old(device) else device


def trains_on(trainer: Mapping[str, Any]) -> str:
    """The kind of device on which the networks train: "cuda", "mps" or "cpu". It is safe before a fork.

    Apple's GPUs have no double precision, which sums over many rows need, so they only train.
    """
    name = _accelerator(trainer)
    if not name.startswith(("auto", "gpu", "cuda", "mps")):
        return "cpu"
    if not name.startswith("cuda") and torch.backends.mps.is_available():
        return "mps" if name != "auto" or trainer.get("devices", 1) in (1, "auto") else "cpu"
    start = str(getattr(strategy := trainer.get("strategy"), "_start_method", strategy))
    if ("fork" in start or "notebook" in start) and has_gpu() and not torch.cuda.is_initialized():
        # A process that has started CUDA cannot hand it to its forks, so a fork finds out.
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as fork:
            hardware = {"accelerator": name, "devices": trainer.get("devices", 1)}
            return fork.submit(trains_on, hardware).result()
    return "cuda" if device_for(trainer).type == "cuda" else "cpu"


def _accelerator(trainer: Mapping[str, Any]) -> str:
    accelerator = trainer.get("accelerator", "auto")
    return accelerator if isinstance(accelerator, str) else type(accelerator).__name__.lower()


def named(name: str | torch.device) -> torch.device:
    """The device that a user asks for: "cpu", "auto", "gpu", "cuda" or "cuda:1"."""
    if name == "auto":
        return device_for({})
    try:
        device = torch.device("cuda" if name == "gpu" else name)
    except (RuntimeError, TypeError):
        device = None
    if device is None or device.type not in ("cpu", "cuda"):
        raise InputError(f"There is no device {str(name)!r} to predict on. Give cpu, auto, cuda or cuda:1.")
    if device.type == "cuda" and not (cuda_starts() and (device.index or 0) < torch.cuda.device_count()):
        raise InputError(
            f"The device is {str(name)!r}, and PyTorch {torch.__version__} finds no such GPU here. "
            "Use cpu, or run where there is one, with a build of PyTorch for it."
        )
    return device


def check_gpu(trainer: Mapping[str, Any]) -> None:
    """Refuse a GPU that was asked for and cannot be used; and under "auto" warn of one that will lie idle."""
    name = _accelerator(trainer)
    if name not in ("auto", "gpu", "cuda") or trains_on(trainer) != "cpu":
        return
    build = (
        f"is built for CUDA {torch.version.cuda}" if torch.version.cuda else "is a build for the CPU alone"
    )
    advice = (
        f"That PyTorch {build}: install one that suits the card and the driver that nvidia-smi shows; or "
        "say trainer={'accelerator': 'cpu'} (command line: trainer.accelerator=cpu)."
    )
    if name != "auto":
        raise InputError(
            f"The trainer asks for a GPU, and PyTorch {torch.__version__} finds no GPU to use. {advice}"
        )
    if has_gpu() and os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1", "NoDevFiles"):
        warn(
            "device",
            f"PyTorch {torch.__version__} cannot use this machine's GPU, so the fit is on the CPU. {advice}",
        )


def has_gpu() -> bool:
    """Whether there is a card, usable or not. The count comes from the driver, and starts no CUDA."""
    return torch.cuda.device_count() > 0 or any(
        os.access(each, os.R_OK) for each in Path("/dev").glob("nvidia[0-9]*")
    )


def _too_old(device: torch.device) -> bool:
    """Whether the card predates every kind that this PyTorch has kernels for."""
    kinds = [int("".join(filter(str.isdigit, each))) for each in torch.cuda.get_arch_list()]
    major, minor = torch.cuda.get_device_capability(device)
    return torch.version.hip is None and 10 * major + minor < min(kinds, default=0)


@contextmanager
def plain_kernels() -> Iterator[None]:
    """A block in which CUDA computes as the CPU does, and needs no compiler.

    By default cuDNN rounds its operands to TF32's ten bits, and PyTorch 2.13 sends outer products to Triton.
    """
    cudnn: Any = torch.backends.cudnn
    native = getattr(torch.backends, "python_native", None)
    usual = cudnn.conv.fp32_precision, cudnn.rnn.fp32_precision
    triton = native is not None and not native.is_operation_disabled("bmm")
    cudnn.allow_tf32 = False
    try:
        with native.operations_disabled("bmm") if native and triton else nullcontext():
            yield
    finally:
        cudnn.allow_tf32 = "tf32" in usual
        cudnn.conv.fp32_precision, cudnn.rnn.fp32_precision = usual


def fits(table: torch.Tensor, device: torch.device) -> bool:
    return device.type != "cuda" or ROOM * table.nbytes < torch.cuda.mem_get_info(device)[0]


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators for code that draws from them, and put them back afterwards.

    A GPU's generator is among them only once CUDA has started, since reading its state would start it.
    """
    state, gpus = np.random.get_state(), [torch.cuda.current_device()] if torch.cuda.is_initialized() else []  # noqa: NPY002
    try:
        with torch.random.fork_rng(gpus), torch.enable_grad():
            for generator in (torch.default_generator, *(torch.cuda.default_generators[gpu] for gpu in gpus)):
                generator.manual_seed(seed)
            if torch.backends.mps.is_available():
                torch.mps.manual_seed(seed)
            np.random.seed(seed % 2**32)  # noqa: NPY002
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
