"""The figures of the report, each as a function. `model.report(path)` writes the whole page.

Each takes a fitted model or the result of `validate`, and returns a matplotlib `Figure` that pyplot does
not know of. Pass `ax` to draw into axes of your own.
"""

from cutorch.report.figures import (
    plot_balance,
    plot_calibration,
    plot_curves,
    plot_importance,
    plot_overlap,
    plot_predictions,
    plot_quantile_effects,
    plot_ranking_curve,
    plot_subgroups,
)

__all__ = [
    "plot_balance",
    "plot_calibration",
    "plot_curves",
    "plot_importance",
    "plot_overlap",
    "plot_predictions",
    "plot_quantile_effects",
    "plot_ranking_curve",
    "plot_subgroups",
]
