"""The statistical studies behind the manual's other figures. Name the ones to run; the default is all."""

import argparse

import numpy as np
import pandas as pd
import peers
from common import ROLES, error_of, fit, geometric_mean, show
from settings import draw, pair

from cutorch import SurvivalHTE, datasets
from cutorch.fitting.plans import HAZARDS
from cutorch.learners.meta_learners import LEARNERS
from cutorch.nuisance import HazardNetwork
from cutorch.transforms.readout import CUTS


def intervals() -> None:
    """Coverage and width of the individual 95% intervals, over seeds 0 to 4."""
    rows = []
    for name in (*datasets.SETTINGS, "nonlinear"):
        for seed in range(5):
            train, new = pair(name, seed)
            model = fit(train, intervals=True)
            lower, upper = (bound.to_numpy()[:, 0] for bound in model.predict_interval(new.X))
            covered = (lower <= new.truth[new.headline]) & (new.truth[new.headline] <= upper)
            rows.append([name, covered.mean(), np.mean(upper - lower) / 2, error_of(model, new)])
    table = (
        pd.DataFrame(rows, columns=["setting", "coverage", "half-width", "pehe"])
        .groupby("setting", sort=False)
        .mean()
    )
    table["over root PEHE"] = table["half-width"] / table["pehe"] ** 0.5
    show("Individual intervals", table)
    width = geometric_mean(table["over root PEHE"])
    print(f"Mean coverage {table['coverage'].mean():.3f}; half-width over root PEHE {width:.2f}")


def hard() -> None:
    """The root of the mean PEHE in three hard settings, over seeds 0 to 4."""
    cases = [("regime_switch", 5000), ("regime_switch", 40_000), ("rare_arm", 5000), ("late_events", 5000)]
    errors = {}
    for name, rows in cases:
        pairs = (pair(name, seed, rows) for seed in range(5))
        errors[name, rows] = [error_of(fit(train), new) for train, new in pairs]
    table = pd.DataFrame(errors).T
    show("Root PEHE, by seed", table.assign(all=table.mean(axis=1)) ** 0.5)


def larger_network() -> None:
    """On `nonlinear`, three times the steps and a width of 64, over seeds 0 to 4."""
    pairs = [pair("nonlinear", seed) for seed in range(5)]
    choices = {"default": HazardNetwork(), "larger": HazardNetwork(width=64, steps=720)}
    errors = {key: [error_of(fit(a, hazards=each), b) for a, b in pairs] for key, each in choices.items()}
    show("PEHE on nonlinear", pd.DataFrame(errors).mean())


def cluster_trial() -> None:
    """The spread of the predicted effects on survival, where there is no effect, over seeds 0 to 19."""
    spread = {}
    for seed in range(20):
        train = draw("cluster_trial", seed)
        spread[seed] = fit(train, estimands="survival").predict(train.X).iloc[:, 0].std()
    show(
        "Standard deviation of the predictions", pd.Series(spread | {"mean": np.mean(list(spread.values()))})
    )


def clipped_tail() -> None:
    """The average effect in the sick 4%, where there is none, over seeds 0 to 4."""
    tables = []
    for seed in range(5):
        model = fit(draw("clipped_tail", seed), estimands="survival", head="constant")
        tables.append(model.subgroup_effects("creatinine", [2]).iloc[[-1]])
    table = pd.concat(tables)
    show("The sick group's effect on survival", table.assign(z=table["estimate"] / table["std_error"]))


def no_effect() -> None:
    """With no effect under strong confounding, over 50 seeds."""
    new, rows = draw("no_effect", 1000), []
    for seed in range(50):
        model = fit(draw("no_effect", seed), seed=seed)
        rows.append(
            {"default": error_of(model, new), "constant": error_of(model.refit(head="constant"), new)}
        )
    show("Mean PEHE with no effect", pd.DataFrame(rows).mean())


def separable() -> None:
    """The separable effects on time lost to cause 1, against Cox models in each arm, over seeds 0 to 4."""
    names, rows = ["rmtl_1_direct", "rmtl_1_indirect"], []
    for setting in ("xu3", "xu4"):
        for seed in range(5):
            train, new = pair(setting, seed)
            ours, hazards = fit(train, estimands=names).predict(new.X), peers.cox_hazards(train, new.X)
            lost = [
                peers.time_lost(hazards[[a, b], [0, 1]], train.horizon) for a, b in ((1, 1), (0, 1), (0, 0))
            ]
            for name, effects, cox in zip(names, ours.to_numpy().T, -np.diff(lost, axis=0), strict=True):
                rows.append(
                    [setting, name, *(np.mean((each - new.truth[name]) ** 2) for each in (effects, cox))]
                )
    table = (
        pd.DataFrame(rows, columns=["setting", "estimand", "cutorch", "cox"])
        .groupby(["setting", "estimand"])
        .mean()
    )
    show("PEHE of separable effects", table.assign(ratio=table["cutorch"] / table["cox"]))


def choices() -> None:
    """Every learner, CUT and hazard model on xu3, all else at its default, over seeds 0 and 1."""
    rows = []
    for seed in range(2):
        train, new = pair("xu3", seed)
        model = fit(train)
        models = {f"learner={name}": model.refit(learner=name) for name in LEARNERS}
        models |= {f"cut={name}": model.refit(cut=name) for name in CUTS[1:]}
        models |= {f"hazards={name}": fit(train, hazards=name) for name in list(HAZARDS)[1:]}
        models["head=constant"] = model.refit(head="constant")
        rows.append({name: error_of(each, new) for name, each in models.items()})
    show("PEHE on xu3", pd.DataFrame(rows).mean())


def more_rows() -> None:
    """On xu3, over seeds 0 to 4 at 4,000 rows and 0 to 2 at 100,000."""
    new, sizes = draw("xu3", 1000), {4000: 5, 100_000: 3}
    errors = {
        rows: [error_of(fit(draw("xu3", seed, rows)), new) for seed in range(n)] for rows, n in sizes.items()
    }
    show("PEHE by rows", pd.Series({rows: np.mean(each) for rows, each in errors.items()}))


def seeds() -> None:
    """How far ten seeds move the average effects of the colon trial."""
    fits = [SurvivalHTE(5, head="constant", seed=seed).fit(datasets.colon(), **ROLES) for seed in range(10)]
    averages = pd.concat([model.average_effects() for model in fits]).groupby("estimand")
    show("Spread over seeds, in standard errors", averages["estimate"].std() / averages["std_error"].mean())


STUDIES = {
    study.__name__: study
    for study in (
        intervals,
        hard,
        larger_network,
        cluster_trial,
        clipped_tail,
        no_effect,
        separable,
        choices,
        more_rows,
        seeds,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="study", help=", ".join(STUDIES))
    for name in parser.parse_args().studies or STUDIES:
        STUDIES[name]()
