"""Patients on several rows, found by a declared id, by a column that acts as one, or as twin rows."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cutorch.checks.chance import DECISIVE, FALSE_ALARMS
from cutorch.checks.sample import Column, Sample
from cutorch.core.findings import Finding
from cutorch.core.wording import counted, quoted
from cutorch.data.intervals import RECUR
from cutorch.stats.arrays import correlation, sample_of
from cutorch.stats.significance import critical

MATTERS = 1.02  # The true standard error over the computed one, if a patient's rows are copies.
MOST_ROWS = 30  # For one value of a column, on average. A larger group is a hospital, not a patient.
KEYS, WITNESSES, PAIRS = 8, 40, 1_000  # At most: columns tried as an id, columns compared, and pairs of rows.
FEWEST_PAIRS = 10
CONSTANT = 0.1  # Of the differences that chance would give: with no more, a column is constant in a patient.
TELLING = math.log(15)  # The constant columns must be alike by chance in no more than one pair of 15.
TIMED = 0.5  # A column with this correlation with the time of the event is no id, nor a witness to one.
ONE_ROW = f"Keep one row for each patient, with their first event and what was known at baseline. {RECUR}"
_PATIENT = re.compile(
    r"(?i)^(id|pid|mrn|u?subjid|(pat|pt|patient|subj|subject|person|participant)[\W_]?(id|no|nr|num|number)?)$"
)


def check(sample: Sample) -> Iterator[Finding]:
    cohort = sample.cohort
    if key := _key(sample):
        yield _repeats(sample, *key)
    elif "id" not in sample.roles and (twins := _twins(sample)):
        yield Finding(
            "repeated_patients",
            f"{counted(twins, 'row')} of {len(cohort):,} repeat another in the time, the event, the arm and "
            "every covariate, far more than chance would give. A patient who is counted twice makes "
            f"intervals too narrow. {ONE_ROW}",
        )
    elif cohort.cluster is not None and (bias := _bias_of_repeats(sample, cohort.cluster)):
        name = str(sample.roles["clusters"].name)
        text = (
            f"The rows of each cluster in {quoted(name)} {bias}. Clusters do not remove that bias. {ONE_ROW}"
        )
        yield Finding("repeated_patients", text, (name,))


def by_patient(sample: Sample) -> Sample:
    """The sample with repeated patients as clusters, and without the column that tells them apart."""
    if not (key := _key(sample)):
        return sample
    name, codes = key
    columns = [column for column in sample.columns if column.name != name]
    cluster = codes[sample.rows] if sample.cluster is None else sample.cluster
    return replace(sample, cluster=cluster, columns=columns)


def fingerprints(columns: Iterable[np.ndarray]) -> np.ndarray:
    """A number for each row, equal where the rows are equal."""
    total = np.zeros(1, np.uint64)
    for column in columns:
        total = pd.util.hash_array(total + pd.util.hash_array(np.asarray(column)))
    return total


def _repeats(sample: Sample, name: str, codes: np.ndarray) -> Finding:
    cohort, sizes = sample.cohort, np.bincount(codes)
    narrowing = math.sqrt(sizes @ sizes / len(codes))
    acting = "" if "id" in sample.roles else ", whose equal values go with equal covariates as an id's do,"
    # A measurement can give a patient away too, but is no column to offer as the clusters.
    measured = [cohort.coding.time, *(column.name for column in sample.columns if not column.could_be_labels)]
    offer = name not in measured and cohort.cluster is None and not _bias_of_repeats(sample, codes)
    return Finding(
        "repeated_patients" if narrowing > MATTERS else "repeated_id",
        f"Column {quoted(name)}{acting} has {counted(int(np.sum(sizes > 1)), 'value')} on more than one row: "
        f"{len(codes):,} rows hold {len(sizes):,} patients. Each row counts as a patient, so intervals can "
        f"be {narrowing:.2f} times too narrow. {ONE_ROW} cutorch.data.from_intervals does that for start and "
        "stop rows.",
        (name,),
        {"clusters": name} if offer else {},
        "If the rows are separate units, such as two eyes",
    )


def _key(sample: Sample) -> tuple[str, np.ndarray] | None:
    """The name and codes of a column that shows patients on several rows, in no common cluster."""
    if "key" not in sample.memo:
        sample.memo["key"] = _declared_key(sample) if "id" in sample.roles else next(_keys(sample), None)
    return sample.memo["key"]


def _declared_key(sample: Sample) -> tuple[str, np.ndarray] | None:
    codes = _codes(sample.roles["id"])
    repeats = codes.max() + 1 < len(codes) and not _within_clusters(codes, sample.cohort.cluster)
    return (str(sample.roles["id"].name), codes) if repeats else None


def _keys(sample: Sample) -> Iterator[tuple[str, np.ndarray]]:
    """Columns with few rows to a value, within which the others are constant. Likely ids come first."""
    cohort, frame = sample.cohort, sample.reading.table.frame
    labels = {str(label): label for label in frame.columns}
    untimed = _untimed(sample, sample.unused + sample.columns)
    fine = [column for column in untimed if len(column.levels) * MOST_ROWS >= len(sample)]
    fine.sort(key=lambda column: (not _PATIENT.search(column.name), not column.could_be_labels))
    candidates = [frame[labels[column.name]] for column in fine[:KEYS] if column.name in labels]
    # Survivors share their time with strangers, when the study ends.
    candidates.append(pd.Series(np.where(cohort.cause > 0, cohort.time, np.nan), name=cohort.coding.time))
    for column in candidates:
        name, codes = str(column.name), _codes(column)
        by_time = name == cohort.coding.time
        if codes.max() + 1 == len(codes) or _within_clusters(codes, cohort.cluster, by_time / 2):
            continue
        others, known = _witnesses(sample, name), column.notna().to_numpy()
        constant = _constant_within(codes, [*others, cohort.arm], known)
        # A hospital's patients share its size, but not their fate.
        alike = _constant_within(codes, [cohort.cause, cohort.time], known)
        fated = by_time or bool(alike) or _one_ending(codes[known], cohort.cause[known])
        if (
            (_PATIENT.search(name) and (constant or len(others) < 2))
            or (fated and len(constant) > by_time)
            or (2 * len(constant) > len(others) and sum(constant) > TELLING and not by_time)
        ):
            yield name, codes


def _bias_of_repeats(sample: Sample, codes: np.ndarray) -> str:
    """How the groups of rows show that they are one patient's course, and not separate units."""
    cohort, rows = sample.cohort, codes[sample.rows]
    if _one_ending(codes, cohort.cause):
        return "end in one way but for one, as a patient's admissions or periods of follow-up do"
    if not _constant_within(codes, [np.where(cohort.cause > 0, cohort.time, np.nan)]):
        return ""
    if sample.arm.any() and not _constant_within(codes, [cohort.arm]):
        return "share one outcome, as copies of a patient do, but are in several arms"
    first = np.isin(np.arange(len(sample)), np.unique(rows, return_index=True)[1])
    residuals = sample.risk_sets.residuals(sample.event, first)[first]
    link = correlation(np.bincount(codes)[rows[first]] * 1.0, residuals) * math.sqrt(first.sum())
    if abs(link) > critical(FALSE_ALARMS) and not cohort.weighted:
        return "share one outcome, as copies of a patient do, and their number goes with that outcome"
    return ""


def _one_ending(codes: np.ndarray, cause: np.ndarray) -> bool:
    """Whether no group has two censored rows, or two events, though by chance many would."""
    sizes = np.bincount(codes)
    for ending in (cause == 0, cause > 0):
        share = ending.mean()
        by_chance = np.sum(1 - (1 - share) ** (sizes - 1) * (1 - share + sizes * share))
        if by_chance > DECISIVE and np.sum(np.bincount(codes, ending) > 1) <= CONSTANT * by_chance / 2:
            return True
    return False


def _twins(sample: Sample) -> int:
    """How many rows are copies, if that matters, and is not the chance likeness of coarse columns."""
    cohort = sample.cohort
    if len(sample.risk_sets.times) == len(sample) == len(cohort) or not sample.columns:
        return 0
    but_time = fingerprints([cohort.cause, *_witnesses(sample)])
    shuffled = np.random.default_rng(0).permutation(cohort.time)
    codes, by_chance = (pd.factorize(fingerprints([but_time, time]))[0] for time in (cohort.time, shuffled))
    twins = int(len(cohort) - codes.max() - 1)
    if twins < max((MATTERS**2 - 1) / 2 * len(cohort), FEWEST_PAIRS * (len(cohort) - by_chance.max())):
        return 0
    # The time can follow from a covariate, as from the day of enrolment. The arm cannot.
    copies = _constant_within(codes, [cohort.arm]) and not _within_clusters(codes, cohort.cluster)
    return twins if copies else 0


def _untimed(sample: Sample, columns: list[Column]) -> list[Column]:
    """Those that do not follow the time, with the most values first."""
    finest = sorted(columns, key=lambda column: -len(column.levels))
    return [column for column in finest if abs(sample.with_time(column)) < TIMED]


def _witnesses(sample: Sample, but: str = "") -> list[np.ndarray]:
    """All rows of the covariates that best tell patients apart."""
    finest = sorted(sample.columns, key=lambda column: -len(column.levels))[:WITNESSES]
    columns = (
        sample.cohort.covariates[column.name] for column in _untimed(sample, finest) if column.name != but
    )
    return [(column.cat.codes if column.dtype == "category" else column).to_numpy() for column in columns]


def _codes(column: pd.Series) -> np.ndarray:
    """From 0, in sorted order for numbers. A row with no value is a group of its own."""
    read = Column.of_any(column)
    values = column.astype(str) if read is None else np.where(read.known, read.codes, np.nan)
    codes = pd.factorize(values, sort=True)[0]
    return np.where(codes < 0, codes.max() + np.cumsum(codes < 0), codes)


def _within_clusters(codes: np.ndarray, cluster: np.ndarray | None, strays: float = 0.0) -> bool:
    """Whether equal codes lie in one cluster, but for a share of `strays` that are equal by chance."""
    if cluster is None:
        return False
    home = np.zeros(codes.max() + 1, cluster.dtype)
    home[codes] = cluster
    return bool(np.sum(home[codes] != cluster) <= strays * (len(codes) - len(home)))


def _constant_within(
    codes: np.ndarray, columns: list[np.ndarray], known: np.ndarray | None = None
) -> list[float]:
    """For each column that is constant within the codes, −log of the chance that two rows agree in it.

    That chance is taken between neighbouring codes, so that a band of ages is no evidence against age.
    """
    order = np.argsort(codes, kind="stable")[: None if known is None else known.sum()]
    same = codes[order[1:]] == codes[order[:-1]]
    within, between = (pairs[sample_of(len(pairs), PAIRS)] for pairs in map(np.flatnonzero, (same, ~same)))
    if (count := min(len(within), len(between))) < FEWEST_PAIRS:
        return []

    def differing(column: np.ndarray, pairs: np.ndarray) -> float:
        first, second = column[order[pairs]], column[order[pairs + 1]]
        return float(np.mean((first != second) & ((first == first) | (second == second))))

    shares = [(differing(column, within), differing(column, between)) for column in columns]
    return [
        -math.log(max(1 - by_chance, 1 / len(between)))
        for seen, by_chance in shares
        if by_chance * count >= FEWEST_PAIRS / 2 and seen <= CONSTANT * by_chance
    ]
