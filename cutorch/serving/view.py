"""An answer as the page shows it: in the cohort's own words, with the points of its figures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from cutorch.core.estimands import Target
from cutorch.inference.average.scales import probability_of
from cutorch.report.labels import capital
from cutorch.report.numerals import decimals, digits, figure, level, scale
from cutorch.report.wording import Wording
from cutorch.serving.answers import leading_shares

MOST_SHARES = 6
WIDTH, HEIGHT = 360, 200  # Of the curves' plot.


def view(found: dict[str, Any], target: Target, words: Wording) -> dict[str, Any]:
    curve, arms = probability_of(target), (0, target.arm)
    curves, factor = [found["curves"][arm] for arm in arms], scale(curve.estimand)
    risks = [
        1 - own["estimate"][-1] if curve.estimand.cause is None else own["estimate"][-1] for own in curves
    ]
    estimate, interval = digits(
        target, pd.Series(found["effects"][target.name]).reindex(["estimate", "lower", "upper"])
    )
    shares, places = leading_shares(found["why"], MOST_SHARES), decimals(target)
    largest = max((abs(share) for _, share in shares), default=0) or 1
    ticks = MaxNLocator(4).tick_values(
        0, max(max(max(own.get("upper", own["estimate"])) for own in curves), 1e-3)
    )
    times = np.array(found["times"])

    def points(values: list[float], step: int = 1) -> str:
        across = WIDTH * (times - times[0]) / np.ptp(times)
        return " ".join(
            [f"{x:.1f},{HEIGHT * (1 - y / ticks[-1]):.1f}" for x, y in zip(across, values, strict=True)][
                ::step
            ]
        )

    return {
        "heading": words.heading(target),
        "estimate": estimate,
        "unit": words.unit(target.estimand),
        "interval": interval,
        "favouring": words.favouring(target.estimand, target.arm),
        "counted": curve.estimand.probability
        and f"{words.event(curve.estimand)} by {words.moment(target.horizon)}"
        + f", if free of {words.any_event} at {words.moment(target.origin)}" * bool(target.origin),
        "quantity": capital(words.quantity(curve.estimand)) + " (%)" * curve.estimand.probability,
        "arms": [
            {
                "name": words.arms[arm],
                "in_100": round(100 * risk),
                "risk": level(curve, factor * risk),
                "line": points(own["estimate"]),
                "band": "upper" in own and f"{points(own['lower'])} {points(own['upper'], -1)}",
            }
            for arm, risk, own in zip(arms, risks, curves, strict=True)
        ],
        "ticks": [(HEIGHT * (1 - each / ticks[-1]), f"{factor * each:g}") for each in ticks],
        "times": [(WIDTH * share, f"{times[0] + share * np.ptp(times):.4g}") for share in (0, 0.5, 1)],
        "base": figure(scale(target.estimand) * next(iter(found["why"].values())), places, True),
        "shares": [
            (
                words.printed.column(name),
                figure(scale(target.estimand) * share, places, True),
                50 * share / largest,
            )
            for name, share in shares
        ],
    }


def values_of(
    found: dict[str, Any], targets: list[Target], words: Wording, labels: list[str]
) -> list[list[str]]:
    """For each effect: its heading, the two arms' values, and the effect."""
    rows = []
    for target in targets:
        values = [found["outcomes"][f"{target.outcome.name}_{labels[arm]}"] for arm in (0, target.arm)]
        effect = pd.Series(found["effects"][target.name]).reindex(["estimate", "lower", "upper"])
        shown = [level(target, scale(target.estimand) * each) for each in values]
        rows.append([words.heading(target), words.unit(target.estimand), *shown, *digits(target, effect)])
    return rows
