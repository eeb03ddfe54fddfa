"""The list of classes that a checkpoint may hold. Loading builds these and nothing else."""

from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)

KINDS: dict[str, type] = {}


def stored(kind: str) -> Callable[[Class], Class]:
    """Let a dataclass into checkpoints under the name `kind`.

    The name and the field names are part of the checkpoint format. Fields may hold None, booleans,
    numbers, strings, tuples, lists, dicts with string keys, numeric arrays, tensors, DataFrames of
    numbers and strings, and other stored dataclasses.
    """

    def register(cls: Class) -> Class:
        KINDS[kind] = cls
        return cls

    return register
