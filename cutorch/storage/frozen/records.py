"""The reader of coded records of format 3, which knew no systems, units or details."""

import re
from dataclasses import dataclass

from cutorch.encoders.records import RecordsReader
from cutorch.encoders.records.codes import PREFIXES, WHOLE, Code
from cutorch.io.cells import NUMBER


@dataclass(frozen=True)
class PlainRecordsReader(RecordsReader):
    def group(self, code: Code, level: int) -> str:
        text = re.sub(r"\.0*$", "", code.text) if NUMBER.fullmatch(code.text) else code.text.removesuffix(".")
        if code.detail or level == WHOLE:
            return "" if code.detail else text
        plain = text.replace(".", "")
        fits = re.match(r"[A-Z]?\d", plain) and len(plain) >= PREFIXES[level]
        return f"{plain[: PREFIXES[level]]}*" if fits else ""
