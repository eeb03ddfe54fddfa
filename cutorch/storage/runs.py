"""A run's folder: its stored settings, which of its files are its own, and the marks on its tables."""

import csv
import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import yaml

from cutorch.core.atomic import FileKind, atomic
from cutorch.core.errors import InputError
from cutorch.storage.results import RECORD, refuse_foreign

if TYPE_CHECKING:
    from cutorch.inference.diagnostics.tables import Diagnostics

EFFECT = re.compile(r"(survival|rmst|cif|rmtl|count).*_t\d.*", re.DOTALL)
MARKS = ("accepted", "serious")
EXPORT = Path("report_files")


def write_config(config: Mapping[str, Any], path: Path) -> None:
    with atomic(path) as temporary:
        temporary.write_text(yaml.safe_dump(literal(config), allow_unicode=True, sort_keys=False), "utf-8")


def literal(value: Any) -> Any:
    """The value with each `${` in its texts escaped, so that OmegaConf interpolates none of them."""
    if isinstance(value, Mapping):
        return {key: literal(part) for key, part in value.items()}
    if isinstance(value, list):
        return [literal(part) for part in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def read_config(path: Path) -> dict[str, Any]:
    with suppress(yaml.YAMLError):
        if isinstance(config := yaml.safe_load(path.read_bytes()), dict):
            return config
    raise InputError(f"{path} is not a config that cutorch wrote. Restore it, or use a new folder.")


def hazards_of_today(choice: Mapping[str, Any]) -> dict[str, Any]:
    """Up to format 3, the default network had an optimiser's settings. They mean nothing to its sampler."""
    retired = {"depth", "learning_rate", "weight_decay", "dropout_rate", "patience"}
    if (
        choice.get("name") not in ("mt", "s", "t")
        or "backbone" in choice
        or not (unused := sorted(retired & choice.keys()))
    ):
        return dict(choice)
    logging.getLogger("cutorch").warning("The hazards are sampled, so %s is not used.", ", ".join(unused))
    return {key: value for key, value in choice.items() if key not in retired}


def marked(table: pd.DataFrame, diagnostics: "Diagnostics") -> pd.DataFrame:
    """The table, with a last column of the serious findings that were `accepted`, if there are any.

    Earlier releases finished a fit in spite of one. Those are in the column `serious`.
    """
    marks = {name: " ".join(keys) for name in MARKS if (keys := getattr(diagnostics, name))}
    return pd.concat([table, pd.DataFrame(marks, table.index)], axis=1) if marks else table


def header_of(path: Path) -> list[str]:
    """The column names of a CSV file that this package wrote; of any other file, whatever comes."""
    with open(path, encoding="utf-8-sig", errors="replace", newline="") as file, suppress(csv.Error):
        return next(csv.reader(file), [])
    return []


def _holds_effects(path: Path) -> bool:
    """Whether it has effects, and beside them only an id and marks."""
    names = [name for name in header_of(path) if name not in ("supported", *MARKS)]
    return bool(names) and all(map(EFFECT.fullmatch, names[1:] or names))


EFFECTS = FileKind("a file of effects from cutorch", _holds_effects)


def files_of(config: Mapping[str, Any]) -> list[Path]:
    """The files that a run with these settings writes, but for the report's export."""
    names = [RECORD, "effects.csv", "average_effects.csv", "report.html", "model.ckpt"]
    names += ["truth.csv"] * (config["data"]["source"] == "simulation")
    names += ["learners.csv", "learners.png"] * bool(config["compare"])
    names += ["report.docx"] * bool(config.get("report", {}).get("docx"))
    return [Path(name) for name in names]


def earlier_files(folder: Path) -> list[Path]:
    """The files of the run that the folder holds, by that run's own account. Any other is the user's."""
    try:
        files = [name for name in files_of(read_config(folder / RECORD)) if _is_of_its_kind(folder / name)]
    except (OSError, InputError, KeyError, TypeError, AttributeError):
        return []
    with suppress(OSError, ValueError):
        listed = {"contents.csv", *pd.read_csv(folder / EXPORT / "contents.csv", usecols=["file"])["file"]}
        files += [EXPORT / path.name for path in (folder / EXPORT).iterdir() if path.name in listed]
    return files


def _is_of_its_kind(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        start = file.read(2**16)
    if start and path.suffix == ".csv":
        return header_of(path)[:1] == ["estimand"] or _holds_effects(path)
    signs = {".html": b"cutorch", ".ckpt": b"/data.pkl", ".docx": b"PK\x03\x04", ".png": b"PNG"}
    return not start or signs.get(path.suffix, b"") in start


def replaceable_files(config: Mapping[str, Any]) -> list[Path]:
    """The earlier files that a run with these settings replaces. It refuses a folder that cannot take it."""
    folder = Path(config["output_dir"])
    earlier = earlier_files(folder)
    refuse_foreign(folder, files_of(config), earlier)
    if earlier and not config["overwrite"]:
        raise InputError(
            f"{folder} holds the results of an earlier run. Choose another output_dir, or replace them with "
            "overwrite=true."
        )
    return earlier
