"""The public figures: each asks its question of a model, and draws the answer."""

from collections.abc import Sequence
from typing import Any, Protocol

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target
from cutorch.data import as_frame
from cutorch.fitting.fit import Fit
from cutorch.fitting.scores import Scores
from cutorch.inference.average.curves import adjusted_curves
from cutorch.inference.diagnostics.tables import Diagnostics
from cutorch.inference.heterogeneity.explanation import explanations, find_target
from cutorch.report.canvas import MUTED, TYPE, Draw, drawn, literal
from cutorch.report.drawings import checks, curves, explanation, individuals
from cutorch.report.tables import under
from cutorch.report.wording import Wording


class Fitted(Protocol):
    """What the figures ask of a fitted model, or of the result of `validate`."""

    def diagnostics(self) -> Diagnostics: ...
    def quantile_effects(self, groups: int, *, target: str, level: float) -> pd.DataFrame: ...
    def ranking_curve(self, *, target: str, level: float) -> pd.DataFrame: ...
    def variable_importance(self) -> pd.DataFrame: ...
    def subgroup_effects(
        self, column: str, bins: int | Sequence[float], *, target: str, level: float
    ) -> pd.DataFrame: ...
    def _rows(self, question: str) -> Scores: ...
    def _fitted(self, question: str) -> Fit: ...


def plot_overlap(model: Fitted, *, ax: Axes | None = None) -> Figure:
    """Each arm's propensities. Where only one arm has rows, effects are extrapolated."""
    scores = model._rows("plot_overlap")
    table = checks.chances(scores)
    return drawn(lambda ax: checks.overlap(ax, table, _words(scores, None)), ax)


def plot_balance(model: Fitted, *, ax: Axes | None = None) -> Figure:
    """The ten features that differ most between the arms, before and after weighting."""
    table = model.diagnostics().balance.set_index("feature")
    return drawn(lambda ax: checks.balance(ax, table), ax)


def plot_calibration(model: Fitted, *, time_unit: str | None = None, ax: Axes | None = None) -> Figure:
    """Observed against predicted incidence at the last horizon, by fifths of predicted risk."""
    diagnostics = model.diagnostics()
    words = Wording(tuple(diagnostics.concordance["cause"].unique()), time_unit)
    return drawn(lambda ax: checks.calibration(ax, checks.by_fifths(diagnostics), words), ax)


def plot_curves(
    model: Fitted,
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
    words = _words(scores, time_unit)
    table = under(adjusted_curves(model._fitted("plot_curves"), [known[estimand]], level), estimand)
    counts = curves.at_risk(scores, words)
    draw, size = (curves.effects, None) if difference else (curves.curves, curves.size_with(counts))
    return drawn(lambda ax: draw(ax, table, known[estimand], words, counts), ax, size)


def plot_predictions(
    model: Fitted, estimand: str, *, time_unit: str | None = None, ax: Axes | None = None
) -> Figure:
    """A histogram of the out-of-fold effects on an estimand such as "rmst_t5"."""
    subject = _subject(model, "plot_predictions", estimand, time_unit)
    scores = model._rows("plot_predictions")
    table = individuals.histogram(scores, subject[0])
    return _titled(lambda ax: individuals.predictions(ax, table, *subject), *subject, ax)


def plot_quantile_effects(
    model: Fitted,
    estimand: str,
    groups: int = 4,
    *,
    target: str = "all",
    level: float = 0.95,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """`quantile_effects`, beside what was predicted."""
    subject = _subject(model, "plot_quantile_effects", estimand, time_unit)
    table = under(model.quantile_effects(groups, target=target, level=level), estimand)
    return _titled(lambda ax: individuals.quantile_effects(ax, table, *subject), *subject, ax)


def plot_ranking_curve(
    model: Fitted,
    estimand: str,
    *,
    target: str = "all",
    level: float = 0.95,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """`ranking_curve`, with pointwise intervals."""
    subject = _subject(model, "plot_ranking_curve", estimand, time_unit)
    if not subject[0].estimand.benefit:
        raise InputError(
            f"{estimand} counts good and bad events alike, so no ranking gains by it. Choose an estimand of "
            "one cause."
        )
    table = under(model.ranking_curve(target=target, level=level), estimand)
    return _titled(lambda ax: individuals.ranking_curve(ax, table, *subject), *subject, ax)


def plot_importance(model: Fitted, estimand: str, *, ax: Axes | None = None) -> Figure:
    """The ten covariates that the predictions depend on most."""
    subject = _subject(model, "plot_importance", estimand, None)
    table = under(model.variable_importance(), estimand)
    return _titled(lambda ax: individuals.importance(ax, table), *subject, ax)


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
    model: Fitted,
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
    subject = _subject(model, "plot_subgroups", estimand, time_unit)
    table = under(model.subgroup_effects(column, bins, target=target, level=level), estimand)
    return _titled(lambda ax: individuals.subgroups(ax, table, *subject), *subject, ax)


def _subject(model: Fitted, question: str, estimand: str, time_unit: str | None) -> tuple[Target, Wording]:
    scores = model._rows(question)
    return find_target(scores.targets, estimand), _words(scores, time_unit)


def _words(scores: Scores, time_unit: str | None) -> Wording:
    coding = scores.cohort.coding
    return Wording.of(coding, time_unit)


def _titled(draw: Draw, target: Target, words: Wording, ax: Axes | None) -> Figure:
    """Of several arms, a figure says which it compares."""

    def titled(ax: Axes) -> None:
        draw(ax)
        if target.versus:
            above = 2 * TYPE if ax.get_legend() else None
            title = literal(words.contrast(target), 56)
            ax.set_title(title, loc="left", pad=above, color=MUTED, fontsize=TYPE)

    return drawn(titled, ax)
