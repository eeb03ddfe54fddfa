"""No rank outlives the process that started it.

A rank blocks on a connection that only the starter's death closes. Its parent's id would not do: in a
Windows virtual environment, a stub stands between the two.
"""

import atexit
import logging
import multiprocessing
import os
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

PORT = "CUTORCH_FIRST_RANK_PORT"


def tie(launcher: Any) -> None:
    """Call it in a rank that runs the whole program, before Lightning's launcher starts any others."""
    if is_led() and not _WATCH.is_alive():
        _WATCH.start()
    elif not launcher.cluster_environment.creates_processes_externally:
        server = socket.create_server(("127.0.0.1", 0))
        os.environ[PORT] = str(server.getsockname()[1])
        server.detach()  # It stays open until the process is gone.
        atexit.register(_end_the_others, launcher)
        # When a rank dies, as for lack of memory, Lightning kills the rest, and only this log says why.
        logging.getLogger("lightning_fabric.strategies.launchers").setLevel(logging.INFO)


def is_led() -> bool:
    """Whether the first rank started this one. Slurm and torchrun look after their own."""
    return PORT in os.environ and os.environ.get("LOCAL_RANK", "0") != "0"


def follow_parent() -> None:
    """Call it in a forked or spawned rank. PyTorch sends those a SIGINT, which a background job ignores."""
    if parent := multiprocessing.parent_process():
        _watch(parent.join).start()


def _watch(wait: Callable[[], object]) -> threading.Thread:
    """A thread that ends this process once `wait` returns."""

    def wait_and_exit() -> None:
        with suppress(OSError):
            wait()
        os._exit(1)

    return threading.Thread(target=wait_and_exit, daemon=True)


_WATCH = _watch(lambda: socket.create_connection(("127.0.0.1", int(os.environ[PORT]))).recv(1))


def _end_the_others(launcher: Any) -> None:
    while launcher.procs:
        rank = launcher.procs.pop()  # Off the list first, or Lightning would take its end for a failure.
        rank.kill()
        rank.wait()
