"""A table, with what each of its columns is for."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cutorch.core import limits
from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.problems import Problems
from cutorch.data.covariates.category import Stratum
from cutorch.data.covariates.encoding import Encoding, unnamed_width
from cutorch.data.covariates.selection import added_to_trained, choose_covariates, excluded_columns
from cutorch.data.dates import SPAN, on_scale_of
from cutorch.data.missing import Codes, declared_codes, without_codes
from cutorch.data.roles.finding import take_roles
from cutorch.data.roles.sources import sources_of_roles
from cutorch.data.roles.table import TIMES
from cutorch.io.cells import folded
from cutorch.io.columns import find_columns


@dataclass(frozen=True, eq=False)
class Layout:
    """The frame as it was given, less any rows that were dropped.

    Args:
        roles: Each role's column, on the frame's index, and empty where it held a code for missing.
        chosen: The labels of the covariates to be. Under a fitted encoding, those that are added to it.
        passed: The labels of the columns that an encoder or a user's own model reads, by their given names.
        origin: The label of the date from which the time was counted, unless that was named or excluded.
        excluded: The names of the columns that the analyst excluded, here or in the history.
        named: Whether the analyst named the covariates.
        rows: The position of each row in the table that was given.
    """

    frame: pd.DataFrame
    roles: dict[str, pd.Series]
    chosen: list[Hashable]
    passed: dict[str, Hashable]
    origin: list[Hashable]
    excluded: tuple[str, ...]
    codes: Codes
    named: bool
    rows: np.ndarray

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        indexed: bool,
        columns: Mapping[str, Any],
        given: Mapping[str, Any],
        passthrough: Sequence[str],
        visits: pd.Index,
        encoding: Encoding | None,
    ) -> "Layout":
        """Find the `columns` with a role, and those that the `given` keywords name, among `visits` too."""
        covariates, own = given["covariates"], () if encoding is None else encoding.names
        known, problems, used = _joined(own, frame.columns, visits), Problems(), dict[str, Hashable]()
        passed, excluded, chosen = list[Hashable](), list[Hashable](), list[Hashable]()
        with problems.noted():
            roles, used = take_roles(frame, dict(columns), indexed)
        with problems.noted():
            passed = find_columns(frame.columns, passthrough)
        with problems.noted():
            excluded = excluded_columns(known, given["exclude"], encoding)
        with problems.noted():
            if encoding is None:
                chosen = choose_covariates(frame.columns, [*used.values()], covariates, excluded + passed)
            else:
                taken = [*used.values(), *passed]
                chosen = added_to_trained(encoding, frame.columns, taken, covariates, excluded)
            limits.check_size(len(frame), len(chosen), "The table")
        changing = [label for label in visits if label not in used.values() and label != "time"]
        with problems.noted():
            codes = declared_codes(given["missing"], known, [*own, *chosen, *passed, *changing])
        problems.refuse()
        if not len(roles["time"]):
            raise InputError("The table has no rows. Give one row for each patient.")

        frame = pd.DataFrame(index=roles["time"].index) if frame.shape == (0, 0) else frame
        for role, label in used.items():
            roles[role] = without_codes(roles[role], codes.get(str(label), ()))
        for role in roles.keys() & set(TIMES) - {"time"}:
            roles[role] = on_scale_of(roles["time"], frame, roles[role])
        sources = sources_of_roles(frame, roles, chosen, covariates is not None, excluded)
        span = roles["time"].attrs.get(SPAN, {})
        dates = {folded(str(span[side])): side for side in ("start", "end") if span}
        dated = {label: side for label in chosen if (side := dates.get(folded(str(label))))}
        origin = [label for label, side in dated.items() if side == "start" and covariates is None]
        if origin:
            warn(
                "covariate",
                f"Column {origin[0]!r} starts the follow-up, and is left out of the covariates. If care "
                "changed over those dates, add the year as a covariate.",
                origin,
            )
        ends = [label for label, side in dated.items() if side == "end"]
        chosen = [label for label in chosen if label not in (*sources, *origin, *ends)]
        by_name, names = dict(zip(passthrough, passed, strict=True)), tuple(map(str, excluded))
        rows = np.arange(len(frame))
        return cls(frame, roles, chosen, by_name, origin, names, codes, covariates is not None, rows)

    def name_of(self, role: str) -> str:
        """Empty for a role that was not given."""
        return str(self.roles[role].name) if role in self.roles else ""

    def only(self, kept: np.ndarray) -> "Layout":
        if kept.all():
            return self
        roles = {role: column[kept] for role, column in self.roles.items()}
        return replace(self, frame=self.frame[kept], roles=roles, rows=self.rows[kept])

    def covariates(self, trained: Encoding | None) -> tuple[Encoding, pd.DataFrame]:
        """The encoding, learned here unless it is given, and the covariates as it cleans them."""
        learned = Encoding.learn(self.frame[self.chosen], unnamed_width(self.frame), self.codes)
        frame = self.frame
        if trained is None and "strata" in self.roles and (stratum := Stratum.of(self.roles["strata"])):
            learned = replace(learned, covariates=(*learned.covariates, stratum))
            frame = frame.assign(**{stratum.name: self.roles["strata"].array})
        old = trained or Encoding((), learned.unnamed)
        labels = {name: name for name in old.names + learned.names} | self.passed
        codes = {name: old.codes.get(name, ()) + self.codes.get(str(own), ()) for name, own in labels.items()}
        codes = {name: each for name, each in codes.items() if each}
        encoding = Encoding(old.covariates + learned.covariates, old.unnamed, codes)
        covariates = learned.without_rare(encoding.clean(frame))
        if trained is not None:
            encoding.warn_if_new(covariates)
        return encoding, covariates

    def left_out(self, encoding: Encoding) -> list[Hashable]:
        """The columns that no model can use, such as dates, though nobody asked to leave them out."""
        names = set(encoding.names)
        return [label for label in self.chosen + self.origin if str(label) not in names]

    def unused(self, encoding: Encoding) -> list[Hashable]:
        """The columns with no role that were excluded, or not named as covariates."""
        used = [*encoding.names, *self.chosen, *self.origin, *self.passed.values()]
        taken = {*map(self.name_of, self.roles), *map(str, used)}
        return [each for each in self.frame.columns.drop_duplicates(keep=False) if str(each) not in taken]


def _joined(*groups: Sequence[Hashable] | pd.Index) -> pd.Index:
    """The labels of all, each under its first spelling."""
    labels: list[Hashable] = []
    for group in groups:
        seen = {folded(str(label)) for label in labels}
        labels += [label for label in dict.fromkeys(group) if folded(str(label)) not in seen]
    return pd.Index(labels, dtype=object, tupleize_cols=False)
