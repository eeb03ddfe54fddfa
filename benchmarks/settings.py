"""Every setting by its name, and ten stress settings of one cause each, which are scored on RMST."""

from dataclasses import replace

import clinical
import numpy as np
from families import FAMILIES, rotation
from generator import setting
from hard import HARD
from laws import Columns, Weibull

from cutorch.datasets import SETTINGS, Simulation, simulate


def plain(x: Columns, a: int) -> np.ndarray:
    return 0.5 * x[0] - 0.4 * x[1] + 0.3 * x[2] + a * (-0.3 + 0.4 * x[0] - 0.3 * x[3])


STRESS = {
    "thresholds": Weibull(
        lambda x, a: 0.5 * x[0] * x[1] + 0.6 * (x[2] > 0) - a * 1.2 * (x[0] > 0) * (x[3] > -0.5), rows=4000
    ),
    "curved": Weibull(
        lambda x, a: np.sin(1.5 * x[0]) + 0.3 * x[1] ** 2 - 0.3 + a * 0.6 * (np.abs(x[2]) - 1), rows=4000
    ),
    "crossing": Weibull(
        lambda x, a: 0.4 * x[0] - 0.3 * x[2], lambda x, a: np.exp(a * (0.5 + 0.5 * x[1]) - 0.2), horizon=2.5
    ),
    "no_effect": Weibull(
        lambda x, a: 0.8 * x[0] + 0.5 * x[1] - 0.4 * x[2], logit=lambda x: x[0] + 0.7 * x[1]
    ),
    "wide": Weibull(plain, covariates=200),
    "dense": Weibull(
        lambda x, a: 0.15 * x.sum(0) + a * 0.12 * (x[::2].sum(0) - x[1::2].sum(0)), covariates=20
    ),
    "visits": Weibull(plain, visits=True),
    "rare_treatment": Weibull(plain, logit=lambda x: -2.8 + 0.6 * x[0], rows=3000),
    "heavy_censoring": Weibull(plain, censoring=lambda x, a: -0.9 + 0.6 * x[0] - 0.4 * x[1] + 0.3 * a),
    "small": Weibull(plain, rows=300, covariates=6),
}

TURNED = {
    f"turned_{name}": replace(STRESS[name], shown=lambda x, random: x.T @ rotation(len(x)))
    for name in ("curved", "thresholds", "crossing", "dense")
}


def draw(name: str, seed: int, rows: int | None = None) -> Simulation:
    """From a published, clinical, hard or stress setting, a family, or a random one: `random_104`."""
    if name in SETTINGS:
        return simulate(name, seed, rows)
    if name in clinical.CLINICAL:
        return clinical.draw(name, seed, rows)
    if name in HARD:
        return HARD[name](seed, rows) if rows else HARD[name](seed)
    if name.startswith("random_"):
        return setting(int(name.removeprefix("random_"))).draw(seed, rows)
    law = FAMILIES[name]() if name in FAMILIES else (STRESS | TURNED)[name]
    # A turned setting has the patients of the unturned one.
    return law.draw(np.random.default_rng([seed, *name.removeprefix("turned_").encode()]), rows or law.rows)


def pair(name: str, seed: int, rows: int | None = None) -> tuple[Simulation, Simulation]:
    """Rows to train on, and 4,000 new ones to score."""
    return draw(name, seed, rows), draw(name, 1000 + seed, 4000)
