"""Several processes as one fit: Lightning starts them once, and each takes its share of every step.

Every rank runs the same code on the same cohort. `map_over_ranks` gives each some of a list of jobs, and all
the results. With one process, these functions just do the work.
"""

import logging
import pickle
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import distributed

from cutorch.parallel import lifeline
from cutorch.parallel.devices import cuda_starts, device_for, plain_kernels
from cutorch.parallel.tensors import CPU, moved

Item = TypeVar("Item")
Result = TypeVar("Result")

_STRATEGY: ContextVar[Any] = ContextVar("strategy", default=None)


def strategy() -> Any:
    """Within `together`, Lightning's strategy that started the ranks; else None."""
    return _STRATEGY.get()


def count() -> int:
    return 1 if strategy() is None else strategy().world_size


def device(trainer: Mapping[str, Any]) -> torch.device:
    """The device of this process's tensors."""
    return device_for(trainer) if strategy() is None else strategy().root_device


def together(work: Callable[[], Result], trainer: Mapping[str, Any]) -> Result:
    """Do `work` on every rank that the Trainer's arguments ask for."""
    usual = {"devices": 1, "num_nodes": 1, "strategy": "auto"}
    if strategy() is not None or all(trainer.get(name, value) == value for name, value in usual.items()):
        return _on_own_device(work)
    # Lightning takes seconds to import, and predicting must not pay for that.
    from cutorch.parallel.trainer import launching_strategy

    chosen: Any = launching_strategy(trainer)
    if chosen is None:
        return _on_own_device(work)
    if chosen._start_method == "popen":
        if chosen.cluster_environment.creates_processes_externally:
            lifeline.follow()
        else:
            lifeline.lead(chosen.launcher)
        return chosen.launcher.launch(_as_rank, work, chosen)
    # The launcher's own queue would block on a result as large as a cohort.
    with tempfile.TemporaryDirectory() as folder:
        chosen.launcher.launch(_as_copy, work, chosen, Path(folder, "result"))
        outcome, raised = pickle.loads(Path(folder, "result").read_bytes())
    for warning in raised:
        warnings.warn(warning, stacklevel=2)
    return _unwrapped(outcome)


def map_over_ranks(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """A result for each item, on every rank. `work` returns CPU values."""
    return in_shares(lambda own: [work(each) for each in own], items)


def in_shares(work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]) -> list[Result]:
    """As `map_over_ranks`, where a rank's items have something in common: `work` is given its whole share."""
    if (ranks := count()) == 1:
        return work(items)
    shares: list[Any] = [None] * ranks
    token = _STRATEGY.set(Alone(strategy()))
    try:
        own = _attempted(lambda: work(items[distributed.get_rank() :: ranks]))
    finally:
        _STRATEGY.reset(token)
    distributed.all_gather_object(shares, own)
    return [_unwrapped(shares[place % ranks])[place // ranks] for place in range(len(items))]


def of_first(value: Item) -> Item:
    """The first rank's value, on every rank."""
    return value if count() == 1 else strategy().broadcast(value)


class Alone:
    """What a rank is while it works on its own share: nothing within that is shared out again."""

    world_size = 1

    def __init__(self, among: Any) -> None:
        self.root_device, self.is_first = among.root_device, among.is_global_zero


def _attempted(work: Callable[[], Result]) -> Result | Exception:
    """So that a failure on one rank is raised on all, and none is left waiting."""
    try:
        return work()
    except Exception as error:
        return error


def _unwrapped(outcome: Result | Exception) -> Result:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _on_own_device(work: Callable[[], Result]) -> Result:
    cuda_starts()  # Optimisers ask for CUDA even on the CPU, in a user's model too.
    with plain_kernels():
        return work()


def _as_rank(work: Callable[[], Result], chosen: Any) -> Result:
    from cutorch.parallel.trainer import contained

    with contained():
        chosen.setup_environment()
    token = _STRATEGY.set(chosen)
    try:
        return _on_own_device(work)
    finally:
        _STRATEGY.reset(token)


def _as_copy(work: Callable[[], object], chosen: Any, path: Path) -> None:
    """In a forked or spawned process. The first hands back its result or failure, and its warnings."""
    if chosen._start_method == "fork":
        torch.set_num_threads(1)  # OpenMP's threads do not survive a fork, and waiting for them never ends.
    lifeline.follow_parent()
    chosen.set_world_ranks()
    if chosen.local_rank:
        logging.disable(logging.INFO)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        outcome = _attempted(lambda: _as_rank(work, chosen))
    if not chosen.local_rank:
        path.write_bytes(pickle.dumps((moved(outcome, CPU), [each.message for each in raised])))
    if distributed.is_initialized():
        distributed.destroy_process_group()
