"""`cutorch check`: every problem that shows without training, and the `train` command with their fixes.

One problem can hide the next, as an unreadable column hides a leak. So it looks again with the fixes applied.
"""

import os
import shlex
import subprocess
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from cutorch.checks.horizons import check_horizons, suggest_horizons
from cutorch.checks.positivity import find_support
from cutorch.cli.config import inputs, sources
from cutorch.cli.config.overrides import is_sweep
from cutorch.cli.config.reporting import request_of
from cutorch.cli.config.schema import Data, Train, keys_of
from cutorch.cli.config.tables import check_files
from cutorch.cli.launch import OPEN, launch
from cutorch.core.errors import DataWarning, InputError
from cutorch.core.findings import REFUSAL, Finding, announce, noting, warn, with_fix
from cutorch.core.problems import Problems
from cutorch.core.wording import SHOWN, as_typed, counted
from cutorch.data import Cohort
from cutorch.io.columns import as_list, find_columns
from cutorch.screening import checked_cohort
from cutorch.storage.runs import replaceable_files

LOOKS = 8  # Each gets past one layer: the file, its dates, the rows, the labels, the columns.


class Look(NamedTuple):
    """What one reading found."""

    problems: list[Finding]  # The refusals, the warnings, and the serious findings that were not accepted.
    accepted: list[str]
    cohort: Cohort | None
    horizons: Sequence[float] | None  # Those that were asked for, if the data can carry them.
    encoded: dict[str, list[str]]


def main(arguments: Sequence[str]) -> int:
    if is_sweep(arguments) or any(each.startswith("hydra/launcher=") for each in arguments):
        raise InputError(
            "check takes the settings of one run. Leave out -m and the launcher, and give each key one value."
        )
    statuses: list[int] = []
    launch("check", arguments, lambda config: statuses.append(_run(config, arguments)))
    return max(statuses, default=0)


def _run(config: Train, arguments: Sequence[str]) -> int:
    shown: list[Finding] = []
    changes: dict[str, Any] = {}  # As the command at the end has them: what is only guessed stays open.
    described, refused = False, False
    for _ in range(LOOKS):
        look = _look(config)
        refused |= not changes and any(map(_stops, look.problems))
        fixable = [finding for finding in look.problems if _changes(config, finding)]
        new = [
            finding
            for finding in look.problems
            if finding not in shown
            and (not described or finding in fixable or all(finding.key != old.key for old in shown))
            and not (finding.key == "dropped_rows" and changes)
        ]
        if changes and (new or (look.cohort and not described)):
            guessed = f" (with a guess for {OPEN}, only to look further)" * (OPEN in changes.values())
            print(f"\nWith {' '.join(_typed(changes))}{guessed}:")
        if look.cohort is not None and not described:
            described = True
            print(inputs.described(look.cohort, look.encoded))
        for finding in sorted(new, key=lambda finding: (finding.key == REFUSAL, finding.serious)):
            print(f"\n{'Error' if _stops(finding) else 'Warning'}: {finding.announcement}")
        shown += new
        if not fixable:
            break
        for finding in fixable:
            made = _changes(config, finding)
            if encoders := made.pop("encoders", None):
                config = replace(config, encoders=encoders)
                changes |= {f"encoders.{column}": encoders[column] for column in finding.fix["encoders"]}
            config = replace(config, data=replace(config.data, **made))
            for key, value in made.items():
                is_open = key in finding.ask or changes.get(f"data.{key}") == OPEN
                changes[f"data.{key}"] = OPEN if is_open else value
    print(_conclusion(shown, look, config, changes, arguments))
    return int(refused)


def _stops(finding: Finding) -> bool:
    return finding.serious or finding.key == REFUSAL


def _look(config: Train) -> Look:
    problems, cohort, horizons, encoded = Problems(), None, None, {}
    with (
        warnings.catch_warnings(action="ignore", category=DataWarning),
        noting(config.data.accept) as trouble,
    ):
        with problems.noted():
            source = sources.load(config)
            encoded, propensity = source.encoded, sources.propensity_of(config.propensity)
            passed = list(dict.fromkeys(column for own in encoded.values() for column in own))
            if config.data.covariates is None:
                kept = [*config.data.categorical, *(config.modifiers or [])]
                announce(inputs.proposed_blocks(source.frame, [*sources.taken(config), *passed], kept))
            with problems.noted():
                paths, texts = (
                    inputs.of_kind(config.encoders, "image", inputs.OWN),
                    inputs.collated(config.encoders),
                )
                check_files(source.frame, [column for column in paths if column not in texts])
            cohort = checked_cohort(
                source.frame, **source.keywords, propensity=propensity, passthrough=passed
            )
        if cohort is not None:
            horizons = _ask(config, cohort, problems)
            for gap in find_support(cohort).gaps[:SHOWN]:
                warn("overlap", f"{gap.sentence} The data say nothing of the effect for such patients.")
        with problems.noted():
            replaceable_files(asdict(config))
    found = [
        each for each in trouble.details if each.key not in trouble.accept and each not in problems.found
    ]
    return Look(found + problems.found, trouble.accepted, cohort, horizons, encoded)


def _ask(config: Train, cohort: Cohort, problems: Problems) -> Sequence[float] | None:
    """Whether the cohort can answer what the settings ask of it. Returns the horizons, if it can at those."""
    horizons = None
    with problems.noted():
        if config.horizons:
            horizons = check_horizons(cohort, config.horizons, config.data.accept or ())
        elif suggested := suggest_horizons(cohort):
            check_horizons(cohort, suggested)
    with problems.noted():
        find_columns(cohort.encoding.names, config.modifiers or [])
    with problems.noted():
        request_of(config, cohort, config.horizons or suggest_horizons(cohort) or [cohort.time.max()])
    return horizons


def _suggested(cohort: Cohort) -> Sequence[float]:
    """Empty if no horizon would do, as when nobody has entered at the start."""
    with warnings.catch_warnings(action="ignore", category=DataWarning), suppress(InputError):
        return check_horizons(cohort, suggest_horizons(cohort))
    return ()


def _changes(config: Train, finding: Finding) -> dict[str, Any]:
    """The `data` keys and `encoders` with which to look again. Of a warning, only encoders are taken."""
    wanted = {**finding.fix, **finding.ask}
    fix = {key: _as_configured(key, wanted[key]) for key in wanted if _stops(finding) or key == "encoders"}
    given = vars(config.data) | {"encoders": config.encoders}
    return {key: value for key, value in with_fix(given, fix).items() if value != given[key]}


def _as_configured(key: str, value: Any) -> Any:
    """A config holds labels as text, and a list where one may be given."""
    kinds = keys_of(Data).get(key, ())
    if list in kinds and not isinstance(value, dict):
        return [str(label) for label in as_list(value)]
    return str(value) if str in kinds else value


def _typed(values: dict[str, Any]) -> list[str]:
    return [f"{key}={OPEN if value == OPEN else as_typed(value)}" for key, value in values.items()]


def _conclusion(
    shown: list[Finding], look: Look, config: Train, changes: dict[str, Any], arguments: Sequence[str]
) -> str:
    errors, serious = sum(each.key == REFUSAL for each in shown), sum(each.serious for each in shown)
    lines = [
        f"\nFound {counted(errors, 'error')}, {counted(serious, 'serious finding')} and "
        f"{counted(len(shown) - errors - serious, 'warning')}. Training checks more, with its networks."
    ]
    if look.accepted:
        lines.append(f"Serious findings that you accepted: {', '.join(look.accepted)}.")
    if made := [key for key, value in changes.items() if value != OPEN]:
        lines.append(
            f"The command below has fixes in {', '.join(made)}. See that they are right for your study."
        )
    suggested = [] if look.cohort is None else [f"{each:.10g}" for each in _suggested(look.cohort)]
    if suggested:
        lines.append(f"Suggested horizons: {', '.join(suggested)}. Prefer those that your study planned.")
    if not (look.horizons if look.cohort else config.horizons):
        changes["horizons"] = suggested or OPEN
    if OPEN in changes.values():
        lines.append(f"Only you know what belongs in place of {OPEN}.")
    left = sum(map(_stops, look.problems))
    if left := left - bool(suggested and config.horizons and not look.horizons):
        lines.append(f"The command leaves {left} of the errors above for you to settle.")
    kept = [each for each in arguments if each.lstrip("+").partition("=")[0] not in changes]
    words = ["cutorch", "train", *kept, *_typed(changes)]
    return "\n".join([*lines, "", subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)])
