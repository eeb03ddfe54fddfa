"""Shapley values of a function at one row, where a player that is absent takes a background row's value.

They are exact if all coalitions fit the budget. Otherwise each background row gets some orders of the
players, each walked both ways. That is still exact for sums of terms in one or two players, gives an idle
player nothing, and adds up. The orders are the same for every row.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

Game = Callable[[Bool[np.ndarray, "case player"], Int[np.ndarray, " case"]], Float[np.ndarray, "case output"]]
"""The function's values, given which players are present and which background row stands in for the rest."""


def shapley_values(
    game: Game, players: int, backgrounds: int, budget: int
) -> tuple[Float[np.ndarray, " output"], Float[np.ndarray, "player output"]]:
    """The mean value with no player, and each player's share. `budget` counts the function's values."""
    if 2**players * backgrounds <= max(budget, 2 * (players + 1) * backgrounds):
        return _exact(game, players, backgrounds)
    rounds = max(1, budget // (2 * (players + 1) * backgrounds))
    places = np.random.default_rng(0).random((rounds * backgrounds, players)).argsort(1)
    total, base = 0.0, 0.0
    blocks = min(len(places), 1 + len(places) * players**2 // 2**22)
    for block in np.array_split(np.arange(len(places)), blocks):
        place = np.vstack([places[block], players - 1 - places[block]])
        present = place[:, None] < np.arange(players + 1)[:, None]
        other = np.repeat(np.tile(block % backgrounds, 2), players + 1)
        walks = game(present.reshape(-1, players), other).reshape(len(place), players + 1, -1)
        total += np.take_along_axis(np.diff(walks, axis=1), place[..., None], 1).sum(0)
        base += walks[:, 0].sum(0)
    return np.divide(base, 2 * len(places)), np.divide(total, 2 * len(places))


def _exact(game: Game, players: int, backgrounds: int) -> tuple[np.ndarray, np.ndarray]:
    codes, bits = np.arange(2**players), 1 << np.arange(players)
    present = codes[:, None] & bits > 0
    values = game(present.repeat(backgrounds, 0), np.tile(np.arange(backgrounds), len(codes)))
    worth, size = values.reshape(len(codes), backgrounds, -1).mean(1), present.sum(1)
    # The chance that just this coalition comes before a player whom it lacks.
    chance = special.beta(size + 1, np.maximum(players - size, 1))
    return worth[0], np.einsum("c,pco->po", chance, worth[codes | bits[:, None]] - worth)
