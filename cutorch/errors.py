"""What goes wrong, and how it is said: every message names the cause and the way out."""

import importlib
import sys
import warnings
from pathlib import Path
from types import ModuleType


class InputError(ValueError):
    """Data, settings or a file that cannot give an honest answer."""


class DataWarning(UserWarning):
    """Data that give an answer, but one to be read with care."""


class MissingExtraError(ImportError):
    """A feature's optional dependency is not installed."""


def warn(message: str) -> None:
    """Raise a `DataWarning` that points at the caller's line, not at ours."""
    package, level, frame = str(Path(__file__).parent), 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, DataWarning, stacklevel=level)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs the package {error.name}. "
            f'Install it from a checkout of cutorch with: pip install ".[{extra}]"'
        ) from error
