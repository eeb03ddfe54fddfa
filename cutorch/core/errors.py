"""What goes wrong, and how it is said: every message names the cause and the way out."""

import importlib
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """Data, settings or a file that cannot give an honest answer."""

    findings: tuple[Any, ...] = ()
    """What stopped the call, as data: each `Finding` has a `key`, `columns` and perhaps a `fix`."""


class DataWarning(UserWarning):
    """Data that give an answer, but one to be read with care."""


class MissingExtraError(ImportError):
    """A feature's optional dependency is not installed."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs the package {error.name}. "
            f'Install it from a checkout of cutorch with: pip install ".[{extra}]"'
        ) from error
