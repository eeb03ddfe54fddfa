"""Who benefits from a treatment, when the outcome is a censored time to event."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from cutorch.core.errors import DataWarning, InputError
from cutorch.core.version import __version__

if TYPE_CHECKING:
    from cutorch.core.settings import CrossFit, Numerics
    from cutorch.estimator import SurvivalHTE

__all__ = ["CrossFit", "DataWarning", "InputError", "Numerics", "SurvivalHTE", "__version__"]

# By default OpenMP's idle threads spin a hundred times as long. Beside another busy program, they then hold
# the core that their work waits for, and a fit takes four times as long. PyTorch reads this as it loads.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "3000")

# Loaded on first use: torch takes seconds to import, and `cutorch --help` should not.
_LAZY = {"SurvivalHTE": "estimator", "CrossFit": "core.settings", "Numerics": "core.settings"}
_PUBLIC_MODULES = (
    "analysis",
    "data",
    "datasets",
    "heads",
    "learners",
    "losses",
    "metrics",
    "nuisance",
    "report",
    "transforms",
)


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(f"cutorch.{_LAZY[name]}"), name)
    if name in _PUBLIC_MODULES:
        return import_module(f"cutorch.{name}")
    raise AttributeError(f"module 'cutorch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PUBLIC_MODULES])
