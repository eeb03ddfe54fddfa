"""The works that the methods may cite. The list under them is made from what they do cite."""

from collections.abc import Iterable

WORKS = {
    "Aalen and Johansen 1978": (
        "Aalen OO, Johansen S. An empirical transition matrix for non-homogeneous Markov chains based on "
        "censored observations. Scand J Stat 1978;5:141–150."
    ),
    "Athey and Wager 2021": (
        "Athey S, Wager S. Policy learning with observational data. Econometrica 2021;89:133–161."
    ),
    "Bang and Robins 2005": (
        "Bang H, Robins JM. Doubly robust estimation in missing data and causal inference models. Biometrics "
        "2005;61:962–973."
    ),
    "Hernán and Robins 2016": (
        "Hernán MA, Robins JM. Using big data to emulate a target trial when a randomized trial is not "
        "available. Am J Epidemiol 2016;183:758–764."
    ),
    "Luedtke et al. 2017": (
        "Luedtke AR, et al. Sequential double robustness in right-censored longitudinal models. "
        "arXiv:1705.02459, 2017."
    ),
    "Buckley and James 1979": (
        "Buckley J, James I. Linear regression with censored data. Biometrika 1979;66:429–436."
    ),
    "Chernozhukov et al. 2018": (
        "Chernozhukov V, et al. Double/debiased machine learning for treatment and structural parameters. "
        "Econom J 2018;21:C1–C68."
    ),
    "Chernozhukov et al. 2022": (
        "Chernozhukov V, et al. Long story short: omitted variable bias in causal machine learning. NBER "
        "Working Paper 30302, 2022."
    ),
    "Cox 1972": "Cox DR. Regression models and life-tables. J R Stat Soc B 1972;34:187–220.",
    "Cui et al. 2023": (
        "Cui Y, et al. Estimating heterogeneous treatment effects with right-censored data via causal "
        "survival forests. J R Stat Soc B 2023;85:179–211."
    ),
    "Grambsch and Therneau 1994": (
        "Grambsch PM, Therneau TM. Proportional hazards tests and diagnostics based on weighted residuals. "
        "Biometrika 1994;81:515–526."
    ),
    "Holm 1979": (
        "Holm S. A simple sequentially rejective multiple test procedure. Scand J Stat 1979;6:65–70."
    ),
    "Künzel et al. 2019": (
        "Künzel SR, et al. Metalearners for estimating heterogeneous treatment effects using machine "
        "learning. Proc Natl Acad Sci USA 2019;116:4156–4165."
    ),
    "Li et al. 2018": (
        "Li F, Morgan KL, Zaslavsky AM. Balancing covariates via propensity score weighting. J Am Stat "
        "Assoc 2018;113:390–400."
    ),
    "Lin and Wei 1989": (
        "Lin DY, Wei LJ. The robust inference for the Cox proportional hazards model. J Am Stat Assoc "
        "1989;84:1074–1078."
    ),
    "Nie and Wager 2021": (
        "Nie X, Wager S. Quasi-oracle estimation of heterogeneous treatment effects. Biometrika "
        "2021;108:299–319."
    ),
    "Robins and Finkelstein 2000": (
        "Robins JM, Finkelstein DM. Correcting for noncompliance and dependent censoring in an AIDS clinical "
        "trial with inverse probability of censoring weighted (IPCW) log-rank tests. "
        "Biometrics 2000;56:779–788."
    ),
    "Rubin and van der Laan 2007": (
        "Rubin D, van der Laan MJ. A doubly robust censoring unbiased transformation. Int J Biostat "
        "2007;3(1)."
    ),
    "Stensrud et al. 2022": (
        "Stensrud MJ, et al. Separable effects for causal inference in the presence of competing events. J "
        "Am Stat Assoc 2022;117:175–183."
    ),
    "VanderWeele and Ding 2017": (
        "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: introducing the E-value. "
        "Ann Intern Med 2017;167:268–274."
    ),
    "Xu et al. 2024": (
        "Xu S, Cobzaru R, Finkelstein SN, Welsch RE, Ng K, Shahn Z. Estimating heterogeneous treatment "
        "effects on survival outcomes using counterfactual censoring unbiased transformations. "
        "arXiv:2401.11263, 2024."
    ),
}
"""By the words with which a sentence cites them."""


def cited(paragraphs: Iterable[str]) -> list[str]:
    text = " ".join(paragraphs)
    return sorted(work for citation, work in WORKS.items() if citation in text)
