"""Whether new patients are like the training patients: one test, on whatever the models read.

An input is a set of amounts, such as a covariate's values or a picture's intensity, and perhaps of words or
codes. New input is like training's; or unusual, and then it is scored but not supported; or plainly of
another kind, and then it is refused.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from cutorch.core.limits import FEWEST_PATIENTS

Amounts = Float[np.ndarray, " row"]
Known = tuple[Int[np.ndarray, " row"], Int[np.ndarray, " row"]]
"""How many of each row's words or codes training knew, and how many there are."""

SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
SAMPLE = 20_000  # Rows: enough for those quantiles.
OTHER_SIZE = 1.6  # The nearest common units, kilograms and pounds, differ by 2.2.
FAR_SIZE = 5.0  # No population's spread and size both differ so much from another's.
ALIKE = 0.15  # The most by which the factors of a unit differ between the quantiles of a sample.
TINY = 30.0  # No patient, and no group of them, has values so many times smaller than everyone else's.
HUGE = 10.0  # Nor values so many times the whole range beyond it.
SAME_SHAPE = 0.35  # The most by which a sample's quantiles stray, as a share of the highest.
MANY = 0.2  # The share of new patients that is more than a few mistyped cells.
# Of the share of known words or codes that nearly all training patients reach:
FAMILIAR = 2 / 3  # with less a patient is unusual, and many such patients use other words or codes;
FOREIGN = 0.15  # with less, even one does.
ENOUGH = 8  # Words, codes or distinct values: fewer can all be odd by chance.


@dataclass(frozen=True)
class Extent:
    """Where an amount lay in training. Its numbers are rounded, and no end is a single patient's value.

    Attributes:
        quantiles: At the `SHARES`.
        crowded: The range without the few patients at each end.
        reach: The range in which a patient is not unusual.
        possible: The range beyond which a value is taken to be in another unit.
    """

    quantiles: tuple[float, ...]
    crowded: tuple[float, float]
    reach: tuple[float, float] = (-np.inf, np.inf)
    possible: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def of(cls, values: Amounts) -> "Extent | None":
        """None if too few patients have a value."""
        known = np.sort(values[np.isfinite(values)].astype(float))
        if len(known) < 2 * FEWEST_PATIENTS:
            return None
        ends, crowded = known[[0, -1]], known[[FEWEST_PATIENTS - 1, -FEWEST_PATIENTS]]
        inner = min(4 * FEWEST_PATIENTS, len(known) // 2)
        outwards, width = np.array([-1, 1]), np.ptp(ends) or np.abs(ends).max() or np.inf
        # Even an exponential tail passes this reach once in 50 cohorts.
        reach = crowded + 4 * (crowded - known[[inner - 1, -inner]]) + outwards * np.ptp(crowded) / 5
        possible = ends + outwards * HUGE * max(width, np.abs(ends).max() / HUGE)
        if ends[0] > known[len(known) // 2] / TINY > 0:
            possible[0] = max(possible[0], ends[0] / TINY)
        unit = 10 ** np.floor(np.log10(np.ptp(crowded) or np.abs(crowded).max() or 1) - 2)
        return cls(
            tuple(map(_short, _quantiles(known[:: 1 + len(known) // SAMPLE]).tolist())),
            _widened(crowded, min(unit, _last_digit(crowded[0]))),
            _widened(reach + outwards * unit, unit),
            (_short(possible[0], 2), _short(possible[1], 2)),
        )

    @property
    def constant(self) -> bool:
        """Whether all but a few patients had one value."""
        return self.quantiles[0] == self.quantiles[-1] and np.ptp(self.crowded) < abs(self.quantiles[0]) / 10

    def unusual(self, values: Amounts) -> Bool[np.ndarray, " row"]:
        return (values < self.reach[0]) | (values > self.reach[1])

    def contradicts(self, values: Amounts, cohort: bool = False) -> bool:
        """Whether these values are plainly in another unit or coding.

        Any group of patients may be given for prediction, such as the youngest, so they must also leave the
        training range. A whole `cohort` need not.
        """
        values = np.sort(values[np.isfinite(values)].astype(float))
        impossible = ((values < self.possible[0]) & (values != 0)) | (values > self.possible[1])
        if _prevail(impossible):
            return True
        if len(values) < FEWEST_PATIENTS:
            return False
        here, there = _quantiles(values), np.array(self.quantiles)
        outside = (values < self.crowded[0]) | (values > self.crowded[1])
        shrunk = 0 < here[-1] < min(there[1], there[-1] / TINY) and len(np.unique(values)) >= ENOUGH
        # The lowest values of a skewed amount are as small, but have another shape.
        shrunk = shrunk and np.abs(here / here[-1] - there / there[-1]).max() < SAME_SHAPE
        # The young have ages of half the size, too. So a small factor must scale every quantile alike.
        size, factors = (
            np.abs(here).max() / np.abs(there).max(initial=1e-300),
            here / np.where(there, there, 1),
        )
        plain = far(size, FAR_SIZE) or there[0] <= 0 or np.ptp(factors) < ALIKE * factors[2]
        return _rescaled(here, there) and bool(cohort or shrunk or (plain and _many(outside)))

    def difference(self, values: Amounts) -> str:
        """The end of a sentence on how these values differ from training's."""
        low, *_, high = _quantiles(np.sort(values[np.isfinite(values)]))
        here = f"is {low:.3g}" if low == high else f"mostly lies from {low:.3g} to {high:.3g}"
        return f"{here}, against {self.quantiles[0]:.3g} to {self.quantiles[-1]:.3g} in training"


@dataclass(frozen=True)
class Likeness:
    """What an encoder's cells were like in training.

    Attributes:
        extents: Of each amount that the encoder gauges, by its name.
        known: The extent of the share of a row's words or codes that the encoder knows.
    """

    extents: dict[str, Extent]
    known: Extent | None = None

    @classmethod
    def of(cls, amounts: Mapping[str, Amounts], known: Known | None) -> "Likeness":
        extents = {name: extent for name, values in amounts.items() if (extent := Extent.of(values))}
        return cls(extents, None if known is None else Extent.of(_share(known)))

    def unusual(
        self, amounts: Mapping[str, Amounts], known: Known | None, rows: int
    ) -> Bool[np.ndarray, " row"]:
        found = np.zeros(rows, bool)
        for name in self.extents.keys() & amounts.keys():
            found |= self.extents[name].unusual(amounts[name])
        if known is not None and self.known is not None:
            found |= _share(known) < max(FAMILIAR * self.known.quantiles[0], self.known.quantiles[1] / 3)
        return found

    def contradictions(self, name: str, amounts: Mapping[str, Amounts], known: Known | None) -> Iterator[str]:
        """A sentence for each way in which the input `name` is plainly of another kind."""
        for gauge, extent in self.extents.items():
            values = amounts.get(gauge, np.empty(0))
            if extent.contradicts(values) or (
                extent.constant and _prevail(extent.unusual(values[values == values]))
            ):
                yield (
                    f"The input {name!r} is in another unit, on another scale or of another kind than in "
                    f"training: its {gauge} {extent.difference(values)}. Convert it to what the "
                    "model was trained on."
                )
        if known is None or self.known is None or known[1].sum() < ENOUGH:
            return
        shares = _share(known)[known[1] > 0]
        low, _, typical, *_ = self.known.quantiles
        many = len(shares) >= FEWEST_PATIENTS
        if np.median(shares) < (max(FAMILIAR * low, typical / 3) if many else FOREIGN * low):
            yield (
                f"The input {name!r} is in another language or code system than in training: the model knows "
                f"{np.median(shares):.0%} of a typical patient's words or codes, against "
                f"{self.known.quantiles[2]:.0%} in training. Translate it, or fit a model to such input."
            )


def _rescaled(here: np.ndarray, there: np.ndarray) -> bool:
    """Whether two sets of quantiles differ as by a unit, which scales size and spread alike.

    Other patients only shift an amount, or narrow it.
    """
    if not np.ptp(here) or not np.ptp(there):
        return False
    spread, size = np.ptp(here) / np.ptp(there), np.abs(here).max() / np.abs(there).max()
    if far(spread, FAR_SIZE) and far(size, FAR_SIZE):
        return True
    if all(np.isin(each, each[[0, -1]]).all() for each in (here, there)):  # Two values: 1 and 2 for 0 and 1.
        return not np.isclose(here, there)[[0, -1]].any()
    gap = max(here[0] - there[-1], there[0] - here[-1]) / max(np.ptp(here), np.ptp(there))
    apart = here[1] > there[3] or there[1] > here[3]
    return far(size, OTHER_SIZE) and (gap > 1 or (apart and not far(spread / size, 1.35)))


def far(ratio: float, limit: float) -> bool:
    return not 1 / limit < ratio < limit


def _many(marked: Bool[np.ndarray, " row"]) -> bool:
    return bool(marked.sum() >= max(FEWEST_PATIENTS, MANY * len(marked)))


def _prevail(marked: Bool[np.ndarray, " row"]) -> bool:
    """Whether many of the patients are marked, or all of a few."""
    return _many(marked) or bool(len(marked) and marked.all())


def _share(known: Known) -> Amounts:
    return np.where(known[1] > 0, known[0] / np.maximum(known[1], 1), np.nan)


def _quantiles(ordered: np.ndarray) -> np.ndarray:
    """The `SHARES` of sorted values, without the overhead of `np.quantile` on thousands of columns."""
    return ordered[np.rint(np.multiply(SHARES, len(ordered) - 1)).astype(int)].astype(float)


def _short(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def _last_digit(value: float) -> float:
    """The worth of a number's third digit."""
    return 10 ** np.floor(np.log10(abs(value)) - 2) if value else np.inf


def _widened(ends: np.ndarray, unit: float) -> tuple[float, float]:
    return float(np.floor(ends[0] / unit - 1e-3) * unit), float(np.ceil(ends[1] / unit + 1e-3) * unit)
