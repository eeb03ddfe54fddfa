"""The command's ranks: which one this is, and starting the others early. It needs no torch."""

import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cutorch.cli.schema import Hardware
from cutorch.core.errors import InputError, MissingExtraError
from cutorch.core.processes import leave_with

STARTER = "CUTORCH_FIRST_RANK"  # Holds its process id, in the ranks that it started.
GRACE = 5  # Seconds for the first rank to tell of a failure that all ranks share.


def leads(hardware: Hardware) -> bool:
    """Whether this process writes. Lightning knows its rank only within a fit; the launcher knows now."""
    names = ["RANK"] if "RANK" in os.environ else ["LOCAL_RANK", "NODE_RANK", "SLURM_PROCID"]
    return not hardware.distributed or all(os.environ.get(name, "0") == "0" for name in names)


def outlast_the_fit(hardware: Hardware) -> bool:
    """Whether there are ranks that each run the whole command. Forked or spawned ones end with the fit."""
    return hardware.distributed and not any(
        each in hardware.strategy for each in ("fork", "spawn", "notebook")
    )


@contextmanager
def started_early(hardware: Hardware) -> Iterator[None]:
    """Lightning would start the other ranks at the fit, and wait while they import and read all over again.

    These get the variables that it would give them, and it takes over from there.
    """
    if STARTER in os.environ:
        leave_with(int(os.environ[STARTER]))
        with suppress(InputError, MissingExtraError):  # The first rank meets the same, and tells the user.
            yield
        return
    others, ended = _start(hardware) if _is_ours_to_start(hardware) else [], threading.Event()
    for each in others:
        threading.Thread(target=_fail_with, args=[each, ended], daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        for each in others:
            each.kill()
            each.wait()


def _is_ours_to_start(hardware: Hardware) -> bool:
    launched = {"RANK", "LOCAL_RANK"} & os.environ.keys() or os.environ.get("SLURM_NTASKS", "1") != "1"
    counted = isinstance(hardware.devices, int) and hardware.devices > 1
    return hardware.strategy in ("auto", "ddp") and hardware.num_nodes == 1 and counted and not launched


def _start(hardware: Hardware) -> list[subprocess.Popen[bytes]]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        os.environ.setdefault("MASTER_PORT", str(free.getsockname()[1]))
    os.environ.setdefault("MASTER_ADDR", "127.0.0.1")
    os.environ.update(NODE_RANK="0", LOCAL_RANK="0", WORLD_SIZE=str(hardware.devices))
    return [
        subprocess.Popen(
            [sys.executable, *sys.orig_argv[1:]],
            env=os.environ | {"LOCAL_RANK": str(rank), STARTER: str(os.getpid())},
        )
        for rank in range(1, hardware.devices)
    ]


def _fail_with(rank: subprocess.Popen[bytes], ended: threading.Event) -> None:
    """The first rank would else wait for half an hour to meet one that is gone."""
    if status := rank.wait():
        time.sleep(GRACE)
        if not ended.is_set():
            print(f"Error: Another rank ended with status {status}. Did memory run out?", file=sys.stderr)
            os._exit(1)
