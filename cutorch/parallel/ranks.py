"""Several processes as one fit. Lightning starts them, and every one runs the same code on the same cohort.

`map_over_ranks` gives each rank some of a list of jobs, and then all the results. Nothing else is shared: a
network is always trained by one rank. With one process, these functions just do the work.
"""

import logging
import pickle
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import torch
from torch import distributed

from cutorch.parallel import lifeline
from cutorch.parallel.devices import cuda_starts, device_for, plain_kernels
from cutorch.parallel.tensors import CPU, moved

Item = TypeVar("Item")
Result = TypeVar("Result")


class Rank(NamedTuple):
    """A process's place among the ranks. Within its own share `among` is 1, so nothing is shared again."""

    number: int = 0
    among: int = 1
    device: torch.device | None = None  # None if no ranks were started.


ALONE = Rank()
RANK = ContextVar("rank", default=ALONE)


def count() -> int:
    return RANK.get().among


def device(trainer: Mapping[str, Any]) -> torch.device:
    """The device of this process's tensors."""
    return RANK.get().device or device_for(trainer)


def together(work: Callable[[], Result], trainer: Mapping[str, Any]) -> Result:
    """Do `work` on every rank that the Trainer's arguments ask for."""
    usual = {"devices": 1, "num_nodes": 1, "strategy": "auto"}
    if RANK.get() != ALONE or all(trainer.get(name, value) == value for name, value in usual.items()):
        return _as(RANK.get(), work)
    # Lightning takes seconds to import, and predicting must not pay for that.
    from cutorch.parallel.trainer import launching_strategy

    strategy: Any = launching_strategy(trainer)
    if strategy is None:
        return _as(ALONE, work)
    if strategy._start_method == "popen":
        lifeline.tie(strategy.launcher)
        return strategy.launcher.launch(_join, work, strategy)
    # The launcher's own queue would block on a result as large as a cohort.
    with tempfile.TemporaryDirectory() as folder:
        strategy.launcher.launch(_join_as_copy, work, strategy, Path(folder, "result"))
        outcome, raised = pickle.loads(Path(folder, "result").read_bytes())
    for warning in raised:
        warnings.warn(warning, stacklevel=2)
    return _unwrapped(outcome)


def map_over_ranks(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """A result for each item, on every rank. `work` returns CPU values."""
    return in_shares(lambda own: [work(each) for each in own], items)


def in_shares(work: Callable[[Sequence[Item]], list[Result]], items: Sequence[Item]) -> list[Result]:
    """As `map_over_ranks`, where a rank's items have something in common: `work` is given its whole share."""
    number, among, own = RANK.get()
    if among == 1:
        return work(items)
    shares: list[Any] = [None] * among
    share = _attempted(_as, Rank(number, 1, own), lambda: work(items[number::among]))
    distributed.all_gather_object(shares, share)
    shares = [_unwrapped(each) for each in shares]
    return [shares[place % among][place // among] for place in range(len(items))]


def of_first(value: Item) -> Item:
    """The first rank's value, on every rank."""
    return map_over_ranks(lambda own: own, [value])[0]


def _attempted(work: Callable[..., Result], *arguments: Any) -> Result | Exception:
    """The result or the failure, so that one rank's failure is raised on all, and none is left waiting."""
    try:
        return work(*arguments)
    except Exception as error:
        return error


def _unwrapped(outcome: Result | Exception) -> Result:
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _as(rank: Rank, work: Callable[[], Result]) -> Result:
    cuda_starts()  # Optimisers ask for CUDA even on the CPU, in a user's model too.
    token = RANK.set(rank)
    try:
        with plain_kernels():
            return work()
    finally:
        RANK.reset(token)


def _join(work: Callable[[], Result], strategy: Any) -> Result:
    from cutorch.parallel.trainer import contained

    with contained():
        strategy.setup_environment()
    return _as(Rank(distributed.get_rank(), distributed.get_world_size(), strategy.root_device), work)


def _join_as_copy(work: Callable[[], object], strategy: Any, path: Path) -> None:
    """In a forked or spawned process. The first hands back its result or failure, and its warnings."""
    lifeline.follow_parent()
    if strategy._start_method == "fork":
        torch.set_num_threads(1)  # OpenMP's threads do not survive a fork, and waiting for them never ends.
    if strategy.local_rank:
        logging.disable(logging.INFO)
    with warnings.catch_warnings(record=True, action="always") as raised:
        outcome = _attempted(_join, work, strategy)
    if not strategy.local_rank:
        path.write_bytes(pickle.dumps((moved(outcome, CPU), [each.message for each in raised])))
    if distributed.is_initialized():
        distributed.destroy_process_group()
