"""From the user's arguments to Lightning's Trainer, refusing those that cannot work."""

import copy
import logging
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from cutorch.core.errors import InputError
from cutorch.parallel.devices import cuda_starts, trains_on

DEFAULTS = {
    "devices": 1,
    "logger": False,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "log_every_n_steps": 4,
}
# These would end a schedule early or change what a step means, and leave half-trained nuisances.
RESERVED = (
    *("max_steps", "min_steps", "max_epochs", "min_epochs", "max_time", "fast_dev_run"),
    *("limit_train_batches", "overfit_batches", "accumulate_grad_batches"),
)
PRECISIONS = ("32", "32-true", "bf16", "bf16-mixed", "16", "16-mixed")
# For a rank that is idle while another works on; PyTorch allows 30 minutes. A dead rank is noticed at once.
LONGEST_WAIT = timedelta(days=7)


def launching_strategy(arguments: Mapping[str, Any]) -> DDPStrategy | None:
    """The strategy that starts the ranks, or None for one process."""
    options = {**DEFAULTS, **arguments, "enable_checkpointing": False}
    plugins, given = as_list(options.get("plugins")), options.get("strategy", "auto")
    placed = any(
        isinstance(each, ClusterEnvironment) for each in (*plugins, getattr(given, "cluster_environment", 0))
    )
    # Lightning would take a Slurm job's tasks for the ranks, however many or few those are.
    own_ranks = options["devices"] == 1 or os.environ.get("SLURM_NTASKS") == "1"
    if own_ranks and options.get("num_nodes", 1) == 1 and not placed:
        plugins.append(LightningEnvironment())
    with contained():  # A strategy object serves one Trainer only.
        trainer = _trainer(options | {"plugins": plugins, "strategy": copy.deepcopy(given)}, 1)
    strategy, wanted = trainer.strategy, trainer.num_devices * trainer.num_nodes
    if wanted == 1:
        return None
    if not isinstance(strategy, DDPStrategy):
        raise InputError("Each rank trains its own folds, so no network is sharded. Use the strategy ddp.")
    if strategy.world_size != wanted:
        raise InputError(
            f"The trainer asks for {wanted} ranks, {trainer.num_devices} on each node, and the job "
            f"started {strategy.world_size}. Start a task for each device, or change devices and num_nodes."
        )
    if isinstance(given, str):  # A strategy object has the user's own limit.
        strategy._timeout = LONGEST_WAIT
    return strategy


def make_trainer(options: dict[str, Any], steps: int, device: torch.device | None = None) -> pl.Trainer:
    """A Trainer for this process alone. As one of several ranks, it has its own `device`."""
    cuda_starts()  # Importing Lightning may have made a CUDA that cannot start look available.
    plugins = [each for each in as_list(options.get("plugins")) if not isinstance(each, ClusterEnvironment)]
    options = options | {"strategy": "auto", "num_nodes": 1, "plugins": [*plugins, LightningEnvironment()]}
    if device is not None:
        options |= {"accelerator": device.type, "devices": 1 if device.index is None else [device.index]}
    return _trainer(options, steps)


def _trainer(options: dict[str, Any], steps: int) -> pl.Trainer:
    if reserved := [name for name in RESERVED if name in options]:
        raise InputError(
            f"trainer sets {reserved[0]}, but each network has its own schedule, which must run to its end. "
            "Remove it; to train for longer or shorter, set steps= on HazardNetwork or Neural."
        )
    if str(options.get("precision", 32)) not in PRECISIONS:
        raise InputError(f"trainer's precision is {options['precision']!r}. Use 32, bf16-mixed or 16-mixed.")
    root = Path(options.get("default_root_dir") or ".")
    if any(root.glob("hpc_ckpt_*")):  # Within a Slurm job Lightning would resume from it, whosever it is.
        options["default_root_dir"] = root / "cutorch"
    if options.get("accelerator", "auto") == "auto":  # Lightning would take any card that it can count.
        options["accelerator"] = trains_on(options)
    try:
        return pl.Trainer(**options, max_steps=steps, max_epochs=-1)
    except (MisconfigurationException, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"Lightning cannot use these trainer settings here: {error} Correct them, or leave them out "
            "to train on one device of whichever kind there is."
        ) from error


def as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


@contextmanager
def contained() -> Iterator[None]:
    """Keep Lightning's banners, advice and global switches from the caller."""
    names = ("pytorch_lightning", "lightning_fabric")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    strict = torch.are_deterministic_algorithms_enabled()
    lenient, benchmark = torch.is_deterministic_algorithms_warn_only_enabled(), torch.backends.cudnn.benchmark
    threads = torch.get_num_threads()
    try:
        for logger in levels:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
        torch.use_deterministic_algorithms(strict, warn_only=lenient)
        torch.backends.cudnn.benchmark = benchmark
        torch.set_num_threads(threads)
