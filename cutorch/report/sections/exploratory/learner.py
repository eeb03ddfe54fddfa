"""How the individual effects were modelled, as prose."""

from cutorch.report.labels import listed
from cutorch.report.results import Results

LEARNERS = {
    "r": "the R-learner (Nie and Wager 2021)",
    "aiptw": "regression of the doubly robust score",
    "if": "regression of the efficient influence function",
    "iptw": "regression of the inverse-probability-weighted outcome",
    "mc": "the modified-covariate method",
    "mcea": "the modified-covariate method with efficiency augmentation",
    "ra": "the regression-adjustment learner",
    "mt": "one network with an output for each arm",
    "causal_forest": "a causal forest (Cui et al. 2023)",
    "plugin": "the difference between the hazard models’ predictions under each arm",
    **{each: f"the {each.upper()}-learner (Künzel et al. 2019)" for each in "stxu"},
}
TRANSFORMATIONS = {
    "aipcw": "augmented inverse-probability-of-censoring weighting (Rubin and van der Laan 2007)",
    "bj": "the Buckley-James transformation (Buckley and James 1979)",
    **dict.fromkeys(["ipcw", "ipcw1", "ipcw2"], "inverse-probability-of-censoring weighting"),
}
HEADS = {
    "plugin": "the hazard models’ own estimate",
    "constant": "a constant",
    "linear": "a penalised linear model",
    "neural": "a neural network",
    "boosted": "gradient-boosted trees",
    "forest": "an honest random forest",
}
"""A user's own regressor goes by the name of its class."""


def in_words(results: Results) -> str:
    settings, chosen, words = results.summary.settings, results.cross_fitted.modifiers, results.words
    inputs = ["the covariates"] * bool(results.cohort.encoding.names) + words.named(results.encoded)
    over = listed(inputs) if chosen is None else f"{listed(words.named(chosen))} alone"
    text = f"In exploratory analyses, each patient’s effect was modelled as a function of {over}"
    if (learner := settings.get("Learner", "").partition(",")[0]) not in LEARNERS:
        return f"{text}."
    text += f", by {LEARNERS[learner]}."
    if learner == "plugin":
        return text
    stack = settings["Head"].startswith("stack of ")
    heads = listed([HEADS.get(each, each) for each in settings["Head"].removeprefix("stack of ").split(", ")])
    return (
        f"{text} Censored outcomes entered it through {TRANSFORMATIONS[settings['Transformation']]}, and the "
        f"regression was by {'a cross-validated ensemble of ' * stack}{heads}."
    )
