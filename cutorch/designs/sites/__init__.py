"""Sites: clusters or strata, within which the arms are compared."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cutorch.checks.omitted_variable import link, unadjusted_shift
from cutorch.checks.sample import Sample, arm_masks
from cutorch.checks.words import standard_errors
from cutorch.core.errors import InputError
from cutorch.core.findings import Finding
from cutorch.core.wording import counted, listed, quoted
from cutorch.data import Cohort
from cutorch.data.design import Need, Part, deferred
from cutorch.data.intake import Reading
from cutorch.io.cells import folded
from cutorch.stats.risk_sets import RiskSets

LEAST = 0.05  # Of the arm's variance within sites, and of an arm's rows in sites with every arm.
SMALL = 5  # Rows a cluster. Comparing within smaller ones costs over a fifth of the rows.
OVERDISPERSED = 1.645  # As a normal deviate: the arms of a cluster are more alike than by chance.


class Sites(Part):
    adjust = deferred("cutorch.designs.sites.propensity:within_sites")
    tell = deferred("cutorch.designs.sites.account:amend")
    sections = deferred("cutorch.designs.sites.account:sections")

    def read(self, reading: Reading) -> Reading:
        """Known chances need no adjustment, and a later start has no one propensity to adjust."""
        cohort, table, sites = reading.cohort, reading.table, {}
        if cohort.propensity is not None or not reading.asked.meets(Need.OWN_ARM):
            return reading
        if cohort.cluster is not None and _worth_comparing(cohort.cluster, cohort.arm):
            sites[table.name_of("clusters")] = cohort.cluster
        if cohort.strata is not None:
            sites[table.name_of("strata")] = cohort.strata.cat.codes.to_numpy(np.int64)
        if not sites:
            return reading
        compared = np.logical_and.reduce([_with_every_arm(site, cohort.arm) for site in sites.values()])
        shares = np.bincount(cohort.arm, compared) / np.bincount(cohort.arm)
        if shares.max() < LEAST or not shares.all():
            raise InputError(
                f"The arms cannot be compared within {listed(sites)}: only {compared.mean():.0%} of the rows "
                "are in a group with every arm. If whole sites had one arm, give them as clusters, and not "
                "as strata. If the sites had different arms, pick two with arms."
            )
        coding = replace(cohort.coding, sites=tuple(sites))
        return reading.having(coding=coding, sites=tuple(sites.values()), compared=compared)

    def adjusts(self, cohort: Cohort) -> bool:
        return bool(cohort.sites)

    def describe(self, cohort: Cohort) -> Iterator[str]:
        if cohort.coding.sites:
            alone = counted(int(np.sum(~cohort.compared)), "row")
            rest = "" if cohort.compared.all() else f"; {alone} in sites that lack an arm"
            yield f"Sites: the arms are compared within {listed(cohort.coding.sites)}{rest}"

    def check(self, sample: Sample) -> Iterator[Finding]:
        yield from _forgotten(sample)
        yield from _confounded_starts(sample)


def _forgotten(sample: Sample) -> Iterator[Finding]:
    """An outside cohort that is given no sites, though the model's own arms were compared within some."""
    cohort, trained = sample.cohort, sample.reading.trained
    if trained is None or cohort.propensity is not None or cohort.site_columns:
        return
    for name in trained.sites:
        there = folded(name) in (folded(str(label)) for label in sample.reading.table.frame.columns)
        yield Finding(
            "left_out_confounder" if there else "outside_cohort",
            f"In training the arms were compared within {quoted(name)}, and here they are not. If this "
            "cohort has several sites, give them as clusters or strata, or they may confound its effects.",
            (name,),
        )


def _confounded_starts(sample: Sample) -> Iterator[Finding]:
    """Clusters that confound a later start, for which only `strata` can adjust."""
    cohort, name = sample.cohort, sample.reading.table.name_of("clusters")
    if sample.cluster is None or cohort.design.meets(Need.OWN_ARM):
        return
    if name == sample.reading.table.name_of("strata"):
        return
    time, start = cohort.time[sample.rows], cohort.start[sample.rows]
    starting = RiskSets(np.minimum(time, start)).residuals(start <= time, np.ones(len(time)))
    if size := unadjusted_shift(sample, sample.cluster, starting):
        yield Finding(
            "left_out_confounder",
            f"The clusters in {quoted(name)} differ both in starting treatment and in the outcome, which "
            f"biases the effects by about {standard_errors(size)}.",
            (name,),
            {"strata": name},
            "To adjust for them",
        )


def _with_every_arm(site: np.ndarray, arm: np.ndarray) -> np.ndarray:
    return np.all([np.bincount(site, arm == each) > 0 for each in range(arm.max() + 1)], 0)[site]


def _worth_comparing(cluster: np.ndarray, arm: np.ndarray) -> bool:
    """Whether the arm varies within the clusters and, where comparing within them is costly, between them."""
    size, masks = np.bincount(cluster), arm_masks(arm)
    means = (np.bincount(cluster, mask) / size for mask in masks)
    within = sum(size @ (mean * (1 - mean)) for mean in means) / max(len(arm) - len(size), 1)
    if within < LEAST * sum(mask.var() for mask in masks):
        return False
    costly = size[cluster].mean() < SMALL or _with_every_arm(cluster, arm).mean() < 1 / 2
    return not costly or any(link(cluster, mask - mask.mean()) > OVERDISPERSED for mask in masks)
