"""A code's place in its hierarchy, and all the codes of a column of records."""

import re
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from cutorch.data.records import PatientRecords
from cutorch.encoders.protocol import bad_cells, commonest, is_missing

PREFIXES = (1, 2, 3, 4)  # ICD's and ATC's levels, in characters.
WHOLE = len(PREFIXES)  # The last level is the whole code.
LONGEST_NUMBER = 5  # Digits, as in ICD-9 and CPT. SNOMED's and RxNorm's are longer, and have no chapters.

# The first part that looks like C34.1, 428.0 or 0DTJ4ZZ, after any name of its system.
_HIERARCHICAL = re.compile(r"(?:^|(?<=[/:|_ -]))(?:[A-Z]{1,2}\d|\d[A-Z\d])[A-Z\d.]+|^[A-Z]?\d$|^\d\d$")
_PATH = re.compile(r"[^/]+/+")


@dataclass(frozen=True)
class Code:
    """The texts of one fact of `PatientRecords`."""

    system: str
    text: str
    detail: str
    unit: str

    @cached_property
    def _parts(self) -> tuple[str, str, str]:
        """What stands before the hierarchical part, that part, and the rest."""
        found = _HIERARCHICAL.search(self.text)
        if found is None:
            return self.system + self.text, "", ""
        stem = re.sub(r"^(\d{4,})\.0$", r"\1", found[0])  # A whole number that went through a float.
        # The dot is optional after a letter or three digits. Elsewhere it counts: 38.9 is not 389.
        plain = stem if re.match(r"\d\d\.", stem) else stem.replace(".", "")
        return self.system + self.text[: found.start()], plain, self.text[found.end() :]

    def group(self, level: int) -> str:
        """The name of its group at a level, such as "ICD10CM/C3*" or "DRUG//STATIN//*"; or "" for none."""
        before, stem, after = self._parts
        if level == WHOLE:
            return before + stem + after + self.detail
        steps = stem or _PATH.findall(before)
        if len(steps) < PREFIXES[level]:
            return ""
        return f"{before if stem else ''}{''.join(steps[: PREFIXES[level]])}*{self.detail}"

    @property
    def telling(self) -> list[bool]:
        """For each level, whether its group shows the code's system. One character or a path does not."""
        stem = self._parts[1]
        chapters = bool(stem) and not (stem.isdigit() and len(stem) > LONGEST_NUMBER)
        return [*(chapters and size > 1 for size in PREFIXES), True]


@dataclass(frozen=True)
class Facts:
    """The `PatientRecords` of a column, end to end.

    Attributes:
        counts: How many facts each patient has.
        owner: Each fact's patient.
        place: Each fact's position in `codes`, which are distinct.
    """

    counts: Int[np.ndarray, " row"]
    owner: Int[np.ndarray, " fact"]
    age: Float[np.ndarray, " fact"]
    value: Float[np.ndarray, " fact"]
    place: Int[np.ndarray, " fact"]
    codes: list[Code]

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Facts":
        column, none = table.iloc[:, 0], PatientRecords.none()
        cells = [none if is_missing(cell) else cell for cell in column]
        if wrong := [at for at, cell in enumerate(cells) if not isinstance(cell, PatientRecords)]:
            raise bad_cells(column, wrong, "holds no records", "Make it with cutorch.data.with_records.")
        age, system, code, detail, value, unit = (
            np.concatenate([getattr(cell, field.name) for cell in (none, *cells)])
            for field in fields(PatientRecords)
        )
        place, distinct = pd.factorize(np.fromiter(zip(system, code, detail, unit, strict=True), object))
        counts = np.array([len(cell.age) for cell in cells], int)
        owner = np.repeat(np.arange(len(cells)), counts)
        return cls(counts, owner, age, value, place, [Code(*parts) for parts in distinct])

    def common(self, names: list[str], chosen: np.ndarray, most: int) -> list[str]:
        """The commonest names of the `chosen` facts, given one for each code. Details crowd out no record."""
        number, distinct = pd.factorize(np.array(names, object))
        pairs = pd.DataFrame({"owner": self.owner, "name": number[self.place]})[chosen].drop_duplicates()
        patients = dict(zip(distinct, np.bincount(pairs["name"], minlength=len(distinct)), strict=True))
        plain = {name for name, code in zip(names, self.codes, strict=True) if name and not code.detail}
        return [
            *commonest({name: patients[name] for name in plain}, most),
            *commonest({name: patients[name] for name in patients.keys() - plain - {""}}, most // 2),
        ]


def places(known: list[str], wanted: list[str]) -> np.ndarray:
    """The position of each wanted name among the known, or -1."""
    return pd.Index(known, dtype=object).get_indexer(pd.Index(wanted, dtype=object))
