"""Findings: what is wrong or doubtful about the data or a fit, held as data.

The terminal, `diagnostics()`, the report, the checkpoint and the command that `cutorch check` prints are all
made from one list of them. A finding is a refusal; serious, which means that the answer is probably wrong
and stops the fit until it is mended or accepted; or a plain warning.
"""

import contextlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cutorch.core.errors import DataWarning, InputError
from cutorch.core.serious import SERIOUS
from cutorch.core.wording import as_category, counted, encoder_setting, listed, setting

REFUSAL = "refusal"
SEPARATE = 3  # Findings of one kind about different columns, past which they become one.


@dataclass(frozen=True)
class Finding:
    """One thing that was found.

    Attributes:
        key: Its kind, which decides whether it is serious.
        text: What was found, and why it matters. Unless it is a refusal's, it names and quotes no patient.
        columns: The columns concerned.
        fix: Settings that resolve it, by their keys under `data`, or `encoders`; `with_fix` applies them.
            Applying them must never hide a fault that remains.
        when: The condition under which `fix` is right, as the opening of a sentence: "If these are codes".
        ask: Settings that only the analyst can give, each with a value by which `cutorch check` can read on.
            Those values are never proposed.
        kind: Shared by the findings that say the same thing of different columns.
        private: Row labels, cells and rare levels. Only the terminal and the exception show them.
    """

    key: str
    text: str
    columns: tuple[str, ...] = ()
    fix: Mapping[str, Any] = field(default_factory=dict)
    when: str = ""
    ask: Mapping[str, Any] = field(default_factory=dict)
    kind: str = ""
    private: str = ""

    @property
    def serious(self) -> bool:
        return self.key in SERIOUS

    @property
    def message(self) -> str:
        """The text, and then the fix as Python and the command line spell it."""
        if not self.fix:
            return self.text
        special = {"categorical": lambda names: as_category(*names), "encoders": encoder_setting}
        spelled = (
            special[key](value) if key in special else setting(key, value) for key, value in self.fix.items()
        )
        return f"{self.text} {f'{self.when}, say' if self.when else 'Say'} {' and '.join(spelled)}."

    @property
    def announcement(self) -> str:
        """The message as the terminal shows it: with the private details, and how to accept it."""
        message = replace(self, text=f"{self.text} {self.private}".strip()).message
        if not self.serious:
            return message
        return (
            f"Serious: {message} If you have looked into this and the reading is right, say "
            f"accept=[{self.key!r}] (command line: data.accept={self.key})."
        )


def with_fix(settings: Mapping[str, Any], fix: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with a fix applied. Columns, codes for missing and encoders add up; the rest replace."""

    def joined(given: Any, more: Any) -> Any:
        if isinstance(more, Mapping):
            given = given if isinstance(given, Mapping) else {}
            return {name: joined(given.get(name), more.get(name, ())) for name in {**given, **more}}
        return list(dict.fromkeys([*([given] if isinstance(given, str) else given or ()), *more]))

    if "encoders" in fix:
        fix = {**fix, "encoders": {**(settings.get("encoders") or {}), **fix["encoders"]}}
    return {**settings} | {
        key: joined(settings.get(key), value) if key in ("exclude", "categorical", "missing") else value
        for key, value in fix.items()
    }


def condensed(found: Iterable[Finding]) -> list[Finding]:
    """Many findings of one kind as one, which has all their columns and fixes."""
    kinds: dict[object, list[Finding]] = {}
    for at, each in enumerate(found):
        kinds.setdefault((each.key, each.kind) if each.kind else at, []).append(each)
    for same in (each for each in kinds.values() if len(each) > SEPARATE):
        columns, fix = [name for each in same for name in each.columns], dict[str, Any]()
        for each in same:
            fix = with_fix(fix, each.fix)
        text = f"{same[0].text} Likewise {counted(len(columns) - 1, 'more column')}: {listed(columns[1:])}."
        same[:] = [replace(same[0], text=text, columns=tuple(columns), fix=fix)]
    return [each for same in kinds.values() for each in same]


@dataclass
class Findings:
    """A run's distinct findings, in the order in which they came, and the keys that the analyst accepts.

    Attributes:
        found: The findings as they may be shared, with nothing `private`.
        details: The same as they were announced.
    """

    accept: frozenset[str] = frozenset()
    found: list[Finding] = field(default_factory=list)
    held: bool = False
    details: list[Finding] = field(default_factory=list)

    @property
    def warnings(self) -> dict[str, str]:
        """One text for each key, with a line for each message."""
        keys = dict.fromkeys(each.key for each in self.found)
        return {key: "\n".join(each.message for each in self.found if each.key == key) for key in keys}

    @property
    def serious(self) -> list[str]:
        return [key for key in self.warnings if key in SERIOUS and key not in self.accept]

    @property
    def accepted(self) -> list[str]:
        return [key for key in self.warnings if key in self.accept]

    def stop(self) -> None:
        """Raise the serious findings that are not accepted, if there are any."""
        if stopping := [each for each in self.details if each.serious and each.key not in self.accept]:
            raise refusal_of(stopping)


_OPEN: ContextVar[Findings | None] = ContextVar("findings", default=None)


@contextmanager
def noting(accept: str | Iterable[str] | None = None) -> Iterator[Findings]:
    """Collect the block's findings, for the caller to `stop` on. Nested blocks share one list."""
    outer = _OPEN.get() or Findings()
    findings = Findings(outer.accept | _checked(accept), outer.found, outer.held, outer.details)
    token = _OPEN.set(findings)
    try:
        yield findings
    finally:
        _OPEN.reset(token)


@contextmanager
def condensing() -> Iterator[None]:
    """Hold back the warnings of a loop over columns, to announce one for each kind when it ends."""
    held = Findings(held=True)
    token = _OPEN.set(held)
    try:
        yield
    finally:
        _OPEN.reset(token)
        announce(held.details)


def announce(found: Iterable[Finding]) -> None:
    """Collect each finding once, and give a plain one as a `DataWarning`.

    Outside a `noting` block nobody would stop on a serious one later, so it is raised at once.
    """
    findings = _OPEN.get() or Findings()
    for finding in condensed(found):
        if findings.held:
            findings.details.append(finding)
        elif finding not in findings.details:
            findings.details.append(finding)
            findings.found.append(replace(finding, private=""))
            if not finding.serious:
                warnings.warn(finding.announcement, DataWarning, stacklevel=_callers_level())
    if _OPEN.get() is None:
        findings.stop()


def warn(key: str, text: str, columns: Iterable[object] = (), **advice: Any) -> None:
    """Announce one finding. `advice` holds its other attributes."""
    announce([Finding(key, text, tuple(map(str, columns)), **advice)])


def refusal(text: str, columns: Iterable[object] = (), **advice: Any) -> InputError:
    """An error to raise that carries its finding. `advice` holds that finding's other attributes."""
    return refusal_of([Finding(REFUSAL, text, tuple(map(str, columns)), **advice)])


def refusal_of(found: Iterable[Finding]) -> InputError:
    found = tuple(condensed(found))
    error = InputError("\n".join(each.announcement for each in found))
    error.findings = found
    return error


def _checked(accept: str | Iterable[str] | None) -> frozenset[str]:
    keys = [] if accept is None else list(accept) if isinstance(accept, Iterable) else [accept]
    keys = [accept] if isinstance(accept, str) else keys
    if unknown := [key for key in keys if not isinstance(key, str) or key not in SERIOUS]:
        raise InputError(
            f"accept has {unknown[0]!r}, which is no key of a serious finding; warnings need no "
            f"accepting. Choose from {', '.join(SERIOUS)}."
        )
    return frozenset(keys)


def _callers_level() -> int:
    """So that a warning points at the user's line, not at ours."""
    package, level, frame = str(Path(__file__).parents[1]), 1, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith((package, contextlib.__file__)):
        level, frame = level + 1, frame.f_back
    return level
