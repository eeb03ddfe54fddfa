"""Handing freed memory back to the system."""

import ctypes
import sys

MANY = 1_000_000  # Rows. With fewer, little is kept, and it is soon needed again.


def give_back(rows: int) -> None:
    """glibc keeps the pages of freed chunks and folds, where no array of all the rows can reuse them."""
    if rows >= MANY and sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
