"""Ridge and logistic regression, in NumPy alone: scikit-learn is too slow to import for `cutorch check`.

A `ridge` is the precision of a normal prior on the coefficients: one number, or one for each term.
"""

import numpy as np
from jaxtyping import Float

Design = Float[np.ndarray, "row term"]
Weight = Float[np.ndarray, " row"] | None
Ridge = Float[np.ndarray, " term"] | float

NEWTON_STEPS = 30
CONVERGED = 1e-9  # The gain in log likelihood for each row at which Newton's method stops.
CROSSED = 500  # The most features whose products are all tried.
FAR = 2.5  # Standard deviations, at which a feature is clipped lest a few rows carry a product.


def expit(logit: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(logit / 2)


def with_intercept(x: np.ndarray) -> Design:
    return np.column_stack([np.ones(len(x)), x])


def gram(design: Design, weight: Weight = None, ridge: Ridge = 1e-6) -> Float[np.ndarray, "term term"]:
    """The matrix Σ w x x' + ridge."""
    rooted = design if weight is None else design * np.sqrt(weight)[:, None]
    return rooted.T @ rooted + ridge * np.eye(design.shape[1])


def least_squares(
    design: Design, response: Float[np.ndarray, "row ..."], weight: Weight = None, ridge: Ridge = 1e-6
) -> Float[np.ndarray, "term ..."]:
    """The coefficients of a ridge regression. The default ridge only settles terms that are collinear."""
    weighted = response if weight is None else (weight * response.T).T
    return np.linalg.solve(gram(design, weight, ridge), design.T @ weighted)


def logistic(
    design: Design, response: Float[np.ndarray, " row"], weight: Weight = None, ridge: Ridge = 1.0
) -> Float[np.ndarray, " term"]:
    """The coefficients of a logistic regression, by Newton's method. The response may be a probability."""
    slopes, weight = np.zeros(design.shape[1]), np.ones(len(design)) if weight is None else weight
    for _ in range(NEWTON_STEPS):
        chance = expit(design @ slopes)
        gradient = design.T @ (weight * (response - chance)) - ridge * slopes
        step = np.linalg.solve(gram(design, weight * (chance * (1 - chance)).clip(1e-4), ridge), gradient)
        slopes += step
        if step @ gradient < CONVERGED * weight.sum():
            break
    return slopes


def strongest_products(x: np.ndarray, values: np.ndarray, most: int) -> list[tuple[int, int, np.ndarray]]:
    """The pairs of standardised features whose product goes most plainly with centred `values`."""
    kept = np.arange(x.shape[1])
    if len(kept) > CROSSED:  # A feature that acts through a product makes the values' spread depend on it.
        kept = np.sort(
            np.argsort(-np.abs((values**2 - np.mean(values**2)) @ x**2) - np.abs(values @ x))[:CROSSED]
        )
    x, values = x[:, kept].clip(-FAR, FAR).astype(np.float32), values.astype(np.float32)
    squares = x**2 * np.abs(values)[:, None]
    strength = np.triu(np.abs((x.T * values) @ x) / np.sqrt(squares.T @ squares + 1e-12), 1)
    best = np.argsort(-strength, axis=None)[: min(most, np.count_nonzero(strength))]
    pairs = zip(*np.unravel_index(best, strength.shape), strict=True)
    return [(int(kept[first]), int(kept[second]), x[:, first] * x[:, second]) for first, second in pairs]
