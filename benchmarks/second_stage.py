"""Does the second stage correct hazards that are wrong, and leave alone those that are right?

    python benchmarks/second_stage.py [--seeds 3] [--settings xu3 rule ...] [--hazards default ...]

It prints the PEHE of the hazards' own answer and of the default head, on the same nuisances.
"""

import argparse
from itertools import product

import pandas as pd
import torch
from common import error_of, fit, geometric_mean, show
from settings import pair
from sklearn.linear_model import LogisticRegression

from cutorch.nuisance import HazardData

SETTINGS = ("xu1", "xu3", "cui1", "cui3", "thresholds", "curved", "no_effect", "dense")


class Marginal:
    """Hazards that ignore the covariates."""

    def fit(self, data: HazardData) -> None:
        ends = torch.zeros(2, data.causes + 1, data.steps)
        ends.index_put_((data.arm, data.cause, data.exit_step), data.weight, accumulate=True)
        at_risk = ends.sum(1).flip(-1).cumsum(-1).flip(-1)
        self.events = ends[:, 1:] / (at_risk[:, None] + 1)
        self.censoring = ends[:, 0] / (at_risk - ends[:, 1:].sum(1) + 1)

    def predict(self, x: torch.Tensor, raw: pd.DataFrame) -> tuple[torch.Tensor, torch.Tensor]:
        return self.events.expand(len(x), -1, -1, -1), self.censoring.expand(len(x), -1, -1)


class RiskScore(Marginal):
    """Those hazards, raised in both arms alike by a linear score: no covariate modifies the effect."""

    def fit(self, data: HazardData) -> None:
        super().fit(data)
        self.slopes = torch.from_numpy(LogisticRegression().fit(data.x, data.cause > 0).coef_[0]).float()

    def predict(self, x: torch.Tensor, raw: pd.DataFrame) -> tuple[torch.Tensor, torch.Tensor]:
        events, censoring = super().predict(x, raw)
        odds = events * (0.7 * x @ self.slopes).exp()[:, None, None, None]
        return odds / (1 + odds.sum(2, keepdim=True)), censoring


HAZARDS = {"default": "mt", "risk_score": RiskScore(), "marginal": Marginal()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--settings", nargs="+", default=SETTINGS)
    parser.add_argument("--hazards", nargs="+", choices=HAZARDS, default=list(HAZARDS))
    options, rows = parser.parse_args(), []
    for hazards, name, seed in product(options.hazards, options.settings, range(options.seeds)):
        train, new = pair(name, seed)
        model = fit(train, hazards=HAZARDS[hazards], seed=seed)
        weight = model.stack_weights()["plugin"].mean()
        rows.append([hazards, name, error_of(model.refit(head="plugin"), new), error_of(model, new), weight])
    table = pd.DataFrame(rows, columns=["hazards", "setting", "plug-in", "stack", "plug-in's weight"])
    table = table.groupby(["hazards", "setting"], sort=False).mean()
    table["ratio"] = table["stack"] / table["plug-in"]
    show("PEHE", table)
    show("The ratio's geometric mean", table["ratio"].groupby("hazards", sort=False).agg(geometric_mean))


if __name__ == "__main__":
    main()
