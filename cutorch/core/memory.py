"""Handing freed memory back to the system."""

import ctypes
import sys

MANY = 1_000_000  # Rows. With fewer, little is kept, and it is soon needed again.


def give_back(rows: int) -> None:
    """Return freed memory to the system if there are many `rows`. Only glibc on Linux does so."""
    if rows >= MANY and sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
