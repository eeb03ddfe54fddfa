"""Do the 95% intervals for average effects cover where curves, steps and products confound?

Each draw is one fit, and is saved in the folder, so a stopped run picks up where it was. Averages do not
depend on the head, so it is the cheapest.
"""

import argparse
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import pandas as pd
from common import fit, kept, show
from generator import HELD_OUT
from hard import interaction
from settings import draw

from cutorch.core.findings import noting
from cutorch.datasets import Simulation

EVERYONE = 60_000  # The rows, in draws of 4,000, whose mean effect stands for the population's.


@cache
def true_averages(name: str) -> pd.Series:
    parts = [draw(name, 10**6 + part, 4000).truth for part in range(EVERYONE // 4000)]
    return pd.concat(map(pd.DataFrame, parts)).mean()


def covered(train: Simulation, name: str, seed: int) -> dict[str, bool]:
    with noting(accept="leftover_confounding"):  # Draws that it would stop count too.
        model = fit(train, estimands=None, head="constant", seed=seed)
    table = model.average_effects().set_axis([each.estimand.name for each in model.targets_])
    return true_averages(name)[table.index].between(table["lower"], table["upper"]).to_dict()


def of_random(seed: int) -> dict[str, bool]:
    name = f"random_{HELD_OUT[seed % len(HELD_OUT)]}"
    return covered(draw(name, seed // len(HELD_OUT)), name, seed)


STUDIES: dict[str, Callable[[int], dict[str, bool]]] = {
    "nonlinear": lambda seed: covered(draw("nonlinear", seed, 1500), "nonlinear", seed),
    "interaction_small": lambda seed: covered(interaction(seed, 1500, 20), "interaction", seed),
    "interaction": lambda seed: covered(interaction(seed), "interaction", seed),
    "random": of_random,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where draws are kept; use a new one for new code")
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    options, rows = parser.parse_args(), {}
    for study in options.studies:
        draws = [
            kept(options.folder / f"{study}-{seed}.json", partial(STUDIES[study], seed))
            for seed in range(options.draws)
        ]
        shares = pd.DataFrame(draws, dtype=float).mean(axis=1)
        rows[study] = {"coverage": shares.mean(), "±": shares.sem()}
    show("Coverage of average effects, pooled over the default estimands", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
