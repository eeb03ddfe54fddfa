"""The figures of the report, each as a function. `model.report(path)` writes the whole page.

Each takes a fitted model or the result of `validate`, and returns a matplotlib `Figure` that pyplot does
not know of. Pass `ax` to draw into axes of your own.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cutorch.report.figures import *  # noqa: F403

__all__ = [  # noqa: F405
    "plot_balance",
    "plot_calibration",
    "plot_curves",
    "plot_explanation",
    "plot_importance",
    "plot_overlap",
    "plot_predictions",
    "plot_quantile_effects",
    "plot_ranking_curve",
    "plot_subgroups",
]


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that the report's settings can be checked without matplotlib or torch."""
    if name in __all__:
        return getattr(import_module("cutorch.report.figures"), name)
    raise AttributeError(f"module 'cutorch.report' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
