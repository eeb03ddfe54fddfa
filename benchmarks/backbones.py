"""A plain perceptron as the hazards' backbone, beside the default network, on a large smooth world."""

import time

from common import error_of, fit
from settings import pair
from sites import run
from torch import nn


def one_draw(setting: str, rows: int, seed: int) -> dict[str, float]:
    (train, new), found = pair(setting, seed, rows), {}
    perceptron = nn.Sequential(nn.LazyLinear(64), nn.SiLU(), nn.Linear(64, 64), nn.SiLU())
    for name, hazards in {"default": "mt", "perceptron": perceptron}.items():
        start = time.process_time()
        model = fit(train, hazards=hazards)
        found |= {f"{name}: seconds": time.process_time() - start, f"{name}: PEHE": error_of(model, new)}
    return found


if __name__ == "__main__":
    run(__doc__, {"smooth": "smooth"}, one_draw)
