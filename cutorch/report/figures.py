"""The public figures: each asks its question of a model, and draws the answer."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target
from cutorch.data import as_frame
from cutorch.inference.average.curves import adjusted_curves
from cutorch.inference.heterogeneity.explanation import explanations, find_target
from cutorch.report.canvas import MUTED, TYPE, drawn, literal
from cutorch.report.drawings import checks, curves, effects, explanation
from cutorch.report.numerals import scaled
from cutorch.report.results import under
from cutorch.report.wording import Wording


def plot_overlap(model: Any, *, ax: Axes | None = None) -> Figure:
    """Each arm's propensities. Where only one arm has rows, effects are extrapolated."""
    scores = model._rows("plot_overlap")
    table = checks.chances(scores)
    return drawn(lambda ax: checks.overlap(ax, table, Wording.of(scores.cohort.coding)), ax)


def plot_balance(model: Any, *, ax: Axes | None = None) -> Figure:
    """The ten features that differ most between the arms, before and after weighting."""
    table = model.diagnostics().balance.set_index("feature")
    return drawn(lambda ax: checks.balance(ax, table), ax)


def plot_calibration(model: Any, *, time_unit: str | None = None, ax: Axes | None = None) -> Figure:
    """Observed against predicted incidence at the last horizon, by fifths of predicted risk."""
    diagnostics = model.diagnostics()
    words = Wording(tuple(diagnostics.concordance["cause"].unique()), time_unit)
    return drawn(lambda ax: checks.calibration(ax, checks.by_fifths(diagnostics), words), ax)


def plot_curves(
    model: Any,
    estimand: str,
    *,
    difference: bool = False,
    level: float = 0.95,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The adjusted curves of an estimand such as "survival", with numbers at risk; or their differences."""
    scores = model._rows("plot_curves")
    known = {target.estimand.name: target.estimand for target in scores.targets}
    if not isinstance(estimand, str) or estimand not in known:
        raise InputError(f"There is no curve {estimand!r} in this fit. Choose from {', '.join(known)}.")
    words = Wording.of(scores.cohort.coding, time_unit)
    table = under(adjusted_curves(model._fitted("plot_curves"), [known[estimand]], level), estimand)
    counts = curves.at_risk(scores, words)
    draw, size = (curves.effects, None) if difference else (curves.curves, curves.size_with(counts))
    return drawn(lambda ax: draw(ax, table, known[estimand], words, counts), ax, size)


def plot_predictions(
    model: Any, estimand: str, *, time_unit: str | None = None, ax: Axes | None = None
) -> Figure:
    """A histogram of the out-of-fold effects on an estimand such as "rmst_t5"."""
    effect, words = _subject(model, "plot_predictions", estimand, time_unit)
    return _titled(
        effects.predictions, effects.histogram(model._rows("plot_predictions"), effect), effect, words, ax
    )


def plot_quantile_effects(
    model: Any,
    estimand: str,
    groups: int = 4,
    *,
    target: str = "all",
    level: float = 0.95,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """`quantile_effects`, beside what was predicted."""
    effect, words = _subject(model, "plot_quantile_effects", estimand, time_unit)
    table = under(model.quantile_effects(groups, target=target, level=level), estimand)
    return _titled(effects.quantile_effects, scaled(table, effect.estimand), effect, words, ax)


def plot_ranking_curve(
    model: Any,
    estimand: str,
    *,
    target: str = "all",
    level: float = 0.95,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """`ranking_curve`, with pointwise intervals."""
    effect, words = _subject(model, "plot_ranking_curve", estimand, time_unit)
    if not effect.estimand.benefit:
        raise InputError(
            f"{estimand} counts good and bad events alike, so no ranking gains by it. Choose an estimand of "
            "one cause."
        )
    table = under(model.ranking_curve(target=target, level=level), estimand)
    return _titled(effects.ranking_curve, scaled(table, effect.estimand), effect, words, ax)


def plot_importance(model: Any, estimand: str, *, ax: Axes | None = None) -> Figure:
    """The ten covariates that the predictions depend on most."""
    effect, words = _subject(model, "plot_importance", estimand, None)
    table = under(model.variable_importance(), estimand)
    return _titled(
        lambda ax, table, _: effects.importance(ax, table), 100 * table[["share"]], effect, words, ax
    )


def plot_explanation(
    model: Any,
    X: Any,
    estimand: str,
    background: Any = None,
    *,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """`explain` for one patient, as steps from the base to the predicted effect. It takes a `SurvivalHTE`."""
    inputs, words = model._model.inputs, Wording.of(model.coding_, time_unit)
    if len(patient := as_frame(X, inputs.names)) != 1:
        raise InputError(f"X has {len(patient):,} rows, and the figure shows one patient. Give X.iloc[[0]].")
    shares, values = explanations(model._model, patient, [estimand], background)[0], inputs.clean(patient)
    drawing = shares.iloc[0], values.iloc[0], find_target(model.targets_, estimand), words, patient.index[0]
    return drawn(lambda ax: explanation.waterfall(ax, *drawing), ax, explanation.SIZE)


def plot_subgroups(
    model: Any,
    estimand: str,
    column: str,
    bins: int | Sequence[float] = 4,
    *,
    target: str = "all",
    level: float = 0.95,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """`subgroup_effects` in the ten largest groups."""
    effect, words = _subject(model, "plot_subgroups", estimand, time_unit)
    table = under(model.subgroup_effects(column, bins, target=target, level=level), estimand)
    return _titled(effects.subgroups, scaled(table, effect.estimand), effect, words, ax)


def _subject(model: Any, question: str, estimand: str, time_unit: str | None) -> tuple[Target, Wording]:
    scores = model._rows(question)
    return find_target(scores.targets, estimand), Wording.of(scores.cohort.coding, time_unit)


def _titled(
    draw: Callable[..., None], table: pd.DataFrame, target: Target, words: Wording, ax: Axes | None
) -> Figure:
    """Of several arms, a figure says which it compares."""

    def titled(ax: Axes) -> None:
        draw(ax, table, words.axis(target.estimand))
        if target.versus:
            above = 2 * TYPE if ax.get_legend() else None
            title = literal(words.contrast(target), 56)
            ax.set_title(title, loc="left", pad=above, color=MUTED, fontsize=TYPE)

    return drawn(titled, ax)
