"""What each encoder adds: the nuisances fitted again without it, and the terms behind the difference."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float

from cutorch.core.estimands import Target
from cutorch.fitting.first_stage import Nuisances
from cutorch.fitting.fit import Fit
from cutorch.fitting.scores import Scores
from cutorch.fitting.scoring import row_losses, score_cohort
from cutorch.inference.populations import Population
from cutorch.networks.inputs import Inputs
from cutorch.parallel import ranks
from cutorch.stats.arrays import sample_of
from cutorch.stats.sampling import Sampling, p_values
from cutorch.stats.significance import holm

FALSE_ALARMS = 0.025
LEAST_GAIN = 0.001  # Of a row's log-likelihood. Two fits with other seeds may differ by less.
LEAST_PATIENTS, LEAST_SHARE = 10, 0.01  # A term that fewer have, or fewer lack, is never named.
MOST_TERMS, WORTH_NAMING = 8, 0.01
CELLS = 20_000_000


@dataclass(frozen=True)
class Contribution:
    """One encoder's, beyond the covariates and the other encoders.

    Attributes:
        without: The scores from nuisances that did not read it.
        gains: For the `hazards`, the `censoring` and a learnt `propensity`: the `estimate` of a row's gain in
            out-of-fold log-likelihood, its `std_error`, and whether it is `real`.
    """

    fit: Fit
    name: str
    without: Scores
    gains: pd.DataFrame

    @classmethod
    def of(cls, fit: Fit, name: str) -> "Contribution":
        (scores, theirs), cohort = fit.without[name], fit.scores.cohort
        rows, own = row_losses(fit.nuisances)
        models = [each for each in own if each != "propensity" or cohort.propensity is None]
        sampling = Sampling(cohort.weight, cohort.cluster, cohort.arm).among(rows)

        def over(other: dict[str, np.ndarray]) -> pd.DataFrame:
            gain = np.column_stack([other[each] - own[each] for each in models])
            return sampling.ratio(gain, np.ones(len(rows))).table().set_axis(models)

        gains = over(theirs)
        real = (holm(p_values(gains)) < FALSE_ALARMS) & (gains["estimate"] > LEAST_GAIN)
        # One fit of the hazards can beat another by luck. Then another patient's input does as well.
        shuffled = over(row_losses(_shuffled(fit.nuisances, name))[1])
        real &= (p_values(shuffled) < FALSE_ALARMS) | (shuffled.index == "propensity")
        return cls(fit, name, scores, gains.assign(real=real))

    @property
    def taught(self) -> list[str]:
        return list(self.gains.index[self.gains["real"]])

    def changes(self, target: Target) -> dict[str, Float[np.ndarray, " row"]]:
        """What it really adds to each row's `risk`, log odds of the `arm`, and `effect`."""
        scores, found = self.fit.scores, {}
        position = scores.targets.index(target)
        outcome, world = scores.place(position)
        means = scores.mean[:, :, outcome] - self.without.mean[:, :, outcome]
        if "hazards" in self.taught:
            found["risk"] = means.mean(1) * (-1 if target.estimand.cause is None else 1)
        if "propensity" in self.taught:
            odds = np.log(scores.propensity / self.without.propensity)
            found["arm"] = odds[:, target.arm] - odds[:, 0]
        # The predictions of an outside model, or over chosen modifiers, do not come from this encoder.
        own = scores.fold is not None and scores.modifiers is None
        effect = (
            scores.effects[:, position] - self.without.effects[:, position]
            if own
            else means[:, world] - means[:, 0]
        )
        if self.taught and _foretells(effect, Population.of(scores, "overlap"), position):
            found["effect"] = effect
        return found


def without_encoders(fit: Fit) -> dict[tuple[str, ...], Scores]:
    """The scores without each encoder and, of several, without them all: one may stand in for another."""
    if not (fit.plan and fit.plan.encoders):
        return {}
    found: dict[tuple[str, ...], Scores] = {(name,): each[0] for name, each in fit.without.items()}
    if len(found) > 1:
        inputs, plan = fit.nuisances.inputs, fit.aside
        first, *others = inputs.encoded
        for name in others:
            inputs = replace(inputs, schema=inputs.schema.without(inputs.encoded[name].columns))
        refit = partial(replace(fit.nuisances, inputs=inputs).without, first, plan)
        found[first, *others] = score_cohort(ranks.together(refit, plan.stage.trainer), fit.scores.targets)
    return found


def _shuffled(nuisances: Nuisances, encoder: str) -> Nuisances:
    """The same hazards, where each row has the encoder's columns of another row of its fold."""
    x, columns = nuisances.data.x.clone(), nuisances.inputs.encoded[encoder].columns
    own, rng = slice(columns.start, columns.stop), np.random.default_rng(0)
    for rows in (np.flatnonzero(nuisances.fold[0] == fold) for fold in range(nuisances.folds)):
        x[rows, own] = x[rng.permutation(rows), own]
    return replace(nuisances, data=replace(nuisances.data, x=x))


def _foretells(change: np.ndarray, overlap: Population, position: int) -> bool:
    """As in the test of heterogeneity, the variance is doubled to allow for cross-fitting."""
    scores = overlap.influence(position)
    residual = scores - overlap.member * overlap.mean(scores[:, None]).value
    covariance = overlap.mean(((change - np.average(change, weights=overlap.mass)) * residual)[:, None])
    return bool(p_values(covariance.table(covariance.variance))[0] < 2 * FALSE_ALARMS)


def leading_terms(inputs: Inputs, encoder: str, change: np.ndarray) -> tuple[pd.Series, float]:
    """The few words, codes or genes that best reproduce `change`, each with its correlation; and their R²."""
    labels, present = inputs.encoded[encoder].labels, inputs.present(encoder)
    rows = present[sample_of(len(present), CELLS // max(len(labels), 1))] if len(present) else present
    if not labels or len(rows) < 2 * LEAST_PATIENTS:
        return pd.Series(dtype=float), 0.0
    x = inputs.x[np.ix_(rows, np.array([*labels]))]
    common = (x != np.quantile(x, 0.5, 0, method="lower")).sum(0) >= max(
        LEAST_PATIENTS, LEAST_SHARE * len(rows)
    )
    chosen, explained = _forwards(x[:, common], change[rows], MOST_TERMS)
    names = np.array(list(labels.values()), object)[common]
    return pd.Series({names[at]: each for at, each in chosen.items()}, dtype=float), explained


def _forwards(
    x: Float[np.ndarray, "row term"], change: np.ndarray, most: int
) -> tuple[dict[int, float], float]:
    """Chosen columns with their correlations, and their R². Of two that always go together, one is."""
    x, left = _unit(x), _unit(change.astype(x.dtype))
    correlation, found, explained = left @ x, {}, 0.0
    by_chance = (2 * np.log(max(x.shape[1], 1)) + 8) / len(x)
    for _ in range(min(most, x.shape[1])):
        slope, size = left @ x, np.einsum("rc,rc->c", x, x)
        # A term that only corrects an earlier one would be misread alone.
        gain = np.where((size > 0.05) & (slope * correlation > 0), slope**2 / size.clip(min=0.05), 0)
        if gain[best := gain.argmax()] < max(WORTH_NAMING, by_chance * (1 - explained)):
            break
        found[int(best)], explained = float(correlation[best]), explained + float(gain[best])
        direction = x[:, best] / np.sqrt(size[best])
        left, x = left - direction * (direction @ left), x - np.outer(direction, direction @ x)
    return found, explained


def _unit(x: np.ndarray) -> np.ndarray:
    centred = x - x.mean(0)
    return centred / np.linalg.norm(centred, axis=0).clip(min=1e-12)
