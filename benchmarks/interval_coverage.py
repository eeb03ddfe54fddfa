"""Do the intervals cover, and do the tests hold their level? The table of docs/benchmarks.md.

    python benchmarks/interval_coverage.py FOLDER [--replicates 200] [--settings xu3 null ...]

Each replicate is one fit, and is saved in FOLDER, so a stopped run picks up where it was.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Collection
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from tqdm import tqdm

from cutorch import CrossFit, DataWarning, SurvivalHTE
from cutorch.core.atomic import atomic
from cutorch.core.serious import SERIOUS
from cutorch.datasets import simulate
from cutorch.inference.heterogeneity.subgroups import Subgroups
from cutorch.inference.populations import Population

HORIZON = 4.0
EVERYONE = 400_000
TIMES = HORIZON * np.linspace(0.02, 1, 50) ** 2
TOTAL = ["survival", "rmst", "cif_1", "rmtl_1", "cif_2", "rmtl_2"]
SEPARABLE = [f"{scale}_1_{part}" for scale in ("cif", "rmtl") for part in ("direct", "indirect")]
PROJECTED = ["x1", "x3", "x5"]
TILTS = {
    "all": np.ones_like,
    "treated": lambda chance: chance,
    "control": lambda chance: 1 - chance,
    "overlap": lambda chance: chance * (1 - chance),
}

Outcomes = dict[str, float]
"""What was checked -> the share of this replicate's checks in which it held."""


def fit(frame, seed, estimands=None, head="stack", modifiers=None, **roles):
    """Averages and curves do not depend on the head, so a study of those alone takes the cheapest.

    Every serious finding is accepted, so that a false alarm drops no draw from the study.
    """
    model = SurvivalHTE(
        [HORIZON],
        estimands=estimands,
        head=head,
        modifiers=modifiers,
        crossfit=CrossFit(repeats=1),
        seed=seed,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return model.fit(
            frame, time="time", event="event", treatment="treatment", accept=list(SERIOUS), **roles
        )


def covered(table, truth):
    return (table["lower"] <= truth) & (truth <= table["upper"])


def interacts(model, group):
    """How often, over the estimands, the report's test finds that the effect differs between these groups."""
    groups = {each: np.flatnonzero(group == each) for each in np.unique(group)}
    subgroups = Subgroups(Population.of(model._scored.scores, "all"), groups)
    return np.mean([subgroups.interaction(each) < 0.05 for each in range(len(model.targets_))])


def warned(model):
    return float("overlap" in model.diagnostics().warnings)


@cache
def population(name):
    return simulate(name, seed=10**6, n=EVERYONE)


@cache
def true_averages(name, target):
    everyone = population(name)
    weight = TILTS[target](everyone.propensity)
    return pd.Series({f"{key}_t4": np.average(each, weights=weight) for key, each in everyone.truth.items()})


def averages_covered(model, name, target):
    table = model.average_effects(target)
    return covered(table, true_averages(name, target)[table.index])


@cache
def true_curves():
    """Of xu3's effects."""
    means = [pd.DataFrame(population("xu3").truth_at(time)).mean() for time in TIMES]
    return pd.DataFrame(means, TIMES)


@cache
def true_projection():
    everyone = population("xu3")
    design = np.column_stack([np.ones(EVERYONE), everyone.X[PROJECTED]])
    effects = pd.DataFrame(everyone.truth)[TOTAL + SEPARABLE]
    return np.linalg.lstsq(design, effects, rcond=None)[0].T.ravel()


def band_covers(curve, truth):
    band = curve.dropna()
    return covered(band, np.interp(band.index, TIMES, truth)).all()


def good_overlap(seed) -> Outcomes:
    model = fit(simulate("xu3", seed, n=1500).frame, seed, TOTAL + SEPARABLE)
    hits, curves = averages_covered(model, "xu3", "all"), model.adjusted_curves()
    test, area = model.heterogeneity_test(), model.ranking_area()
    return {
        "average effects cover, pooled": hits.mean(),
        "... the total ones": hits.iloc[: len(TOTAL)].mean(),
        "... the separable ones": hits.iloc[len(TOTAL) :].mean(),
        **{
            f"... in the population {each}": averages_covered(model, "xu3", each).mean()
            for each in list(TILTS)[1:]
        },
        "the projection covers": covered(model.best_linear_projection(PROJECTED), true_projection()).mean(),
        "bands cover the whole effect curve": np.mean(
            [band_covers(curves.loc[each].loc["effect"], true_curves()[each]) for each in TOTAL + SEPARABLE]
        ),
        "the heterogeneity test rejects, rmtl_1": test["p_value"]["rmtl_1_t4"] < 0.05,
        "... for some estimand, adjusted": test["adjusted_p_value"].min() < 0.05,
        "the ranking area rejects, rmtl_1": area["p_value"]["rmtl_1_t4"] < 0.05,
        **errors(model),
        "the overlap warning is raised": warned(model),
    }


def errors(model) -> Outcomes:
    """The mean standard error for everyone, and the scores' plain one, which leaves extrapolation out."""
    bounds = [target.bound for target in model.targets_]
    return {
        "the standard error for everyone, over the range": (
            model.average_effects()["std_error"] / bounds
        ).mean(),
        "... the scores' plain one": (model.scores().sem() / bounds).mean(),
    }


def poor_overlap(name, seed) -> Outcomes:
    model = fit(simulate(name, seed, n=1000).frame, seed, head="constant")
    error = (model.average_effects()["estimate"] - true_averages(name, "all")).dropna().abs()
    return {
        "overlap-population effects cover": averages_covered(model, name, "overlap").mean(),
        "effects for everyone cover": averages_covered(model, name, "all").mean(),
        "... with the scores' plain errors": (error <= 1.96 * model.scores().sem()[error.index]).mean(),
        **errors(model),
        **{
            f"effects among the {each} cover": averages_covered(model, name, each).mean()
            for each in ("treated", "control")
        },
        "the overlap warning is raised": warned(model),
    }


def observe(x, arm, rates, random):
    """Exponential causes, and censoring that depends on the first covariate."""
    times = random.exponential(1 / np.column_stack([0.08 * np.exp(0.4 * x[:, 0]), *rates]))
    outcome = {"time": times.min(1), "event": times.argmin(1), "treatment": arm}
    return pd.DataFrame(x, columns=[f"x{each + 1}" for each in range(x.shape[1])]).assign(**outcome)


def no_effect(seed, modifiers=None) -> Outcomes:
    """The covariates that drive the treatment drive both causes too, and the treatment does nothing."""
    random = np.random.default_rng([seed, 1])
    x = random.normal(size=(1000, 6))
    sickness = x[:, 0] + 0.6 * x[:, 1] + 0.8 * (x[:, 2] > 0) - 0.4
    rates = (
        0.15 * np.exp(0.8 * sickness + 0.3 * np.abs(x[:, 3])),
        0.08 * np.exp(0.5 * x[:, 1] - 0.3 * x[:, 4]),
    )
    model = fit(
        observe(x, random.binomial(1, expit(1.2 * sickness)), rates, random), seed, modifiers=modifiers
    )
    test, gains = model.heterogeneity_test(), model.policy_value()
    return {
        "the heterogeneity test rejects, pooled": (test["p_value"] < 0.05).mean(),
        "... for some estimand, adjusted": test["adjusted_p_value"].min() < 0.05,
        "the ranking area rejects, pooled": (model.ranking_area()["p_value"] < 0.05).mean(),
        "overlap-population effects cover": covered(model.average_effects("overlap"), 0).mean(),
        "effects by quarter cover": covered(model.quantile_effects(), 0).mean(),
        "the policy's gain covers": covered(gains, 0).mean(),
        "the rule's gain covers": covered(model.treatment_rule("rmst_t4").value, 0).mean(),
    }


def hospital_rate(x, arm, frailty):
    return 0.2 * np.exp(0.5 * x[:, 0] - 0.3 * x[:, 1] + frailty + arm * (0.3 * x[:, 2] - 0.4))


@cache
def true_hospitals():
    """The arms' survival curves, their difference, and the effects at the horizon."""
    random = np.random.default_rng(0)
    x, frailty = random.normal(size=(EVERYONE, 4)), random.normal(0, 0.6, EVERYONE)
    control, treated = (hospital_rate(x, arm, frailty) for arm in (0, 1))
    curves = pd.DataFrame(
        [[np.exp(-rate * time).mean() for rate in (control, treated)] for time in TIMES],
        columns=["control", "treated"],
    )
    curves["effect"] = curves["treated"] - curves["control"]
    areas = [(-np.expm1(-rate * HORIZON) / rate).mean() for rate in (control, treated)]
    return curves, np.array([curves["effect"].iloc[-1], areas[1] - areas[0]])


def clustered(seed) -> Outcomes:
    """Forty hospitals of unequal sizes, randomised whole, each with its own frailty; and sample weights."""
    random = np.random.default_rng([seed, 2])
    hospital = np.repeat(np.arange(40), random.integers(5, 36, 40))
    arm, x = random.permutation(np.arange(40) % 2)[hospital], random.normal(size=(len(hospital), 4))
    frame = observe(x, arm, [hospital_rate(x, arm, random.normal(0, 0.6, 40)[hospital])], random)
    weight = random.uniform(0.5, 1.5, len(frame))
    model = fit(frame, seed, head="constant", clusters=hospital, weights=weight)
    (paths, truth), effects, curves = (
        true_hospitals(),
        model.average_effects(),
        model.adjusted_curves().loc["survival"],
    )
    ignoring = np.linalg.norm(
        (model.scores() - effects["estimate"]).mul(weight / weight.sum(), axis=0), axis=0
    )
    return {
        "clustered intervals cover": covered(effects, truth).mean(),
        "unclustered intervals cover": ((effects["estimate"] - truth).abs() <= 1.96 * ignoring).mean(),
        "bands cover each arm's curve and the effect's": np.mean(
            [band_covers(curves.loc[world], paths[world]) for world in paths]
        ),
        "the test for interaction rejects, groups within hospitals": interacts(
            model, pd.qcut(x[:, 3], 4, labels=False)
        ),
        "... groups of whole hospitals": interacts(model, hospital % 3),
    }


SETTINGS: dict[str, Callable[[int], Outcomes]] = {
    "xu3": good_overlap,
    "xu2": lambda seed: poor_overlap("xu2", seed),
    "xu4": lambda seed: poor_overlap("xu4", seed),
    "null": no_effect,
    "null_modifiers": lambda seed: no_effect(seed, ["x1", "x2", "x3", "x5"]),
    "clustered": clustered,
}


def replicates(folder: Path, name: str, setting: Callable[[int], Outcomes], count: int) -> pd.DataFrame:
    """A row for each seed. Each is saved, so that a stopped run picks up where it was."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for seed in tqdm(range(count), name, disable=None):
        path = folder / f"{name}-{seed}.json"
        if not path.exists():
            outcomes = {check: float(share) for check, share in setting(seed).items()}
            with atomic(path) as temporary:
                temporary.write_text(json.dumps(outcomes))
        rows.append(json.loads(path.read_text()))
    return pd.DataFrame(rows)


def arguments(description: str, settings: Collection[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="where replicates are kept; use a new one for new code")
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--settings", nargs="+", choices=settings, default=list(settings))
    return parser.parse_args()


def main():
    warnings.simplefilter("ignore", DataWarning)
    options = arguments(__doc__, SETTINGS)
    lines = ["| setting | how often | % | ± |", "|---|---|--:|--:|"]
    for setting in options.settings:
        table = 100 * replicates(options.folder, setting, SETTINGS[setting], options.replicates)
        lines += [
            f"| `{setting}` | {check} | {each.mean():.1f} | {each.sem():.1f} |"
            for check, each in table.items()
        ]
    print("\n".join(lines))


if __name__ == "__main__":
    main()
