"""A study's folder: its stored design, and the files of its replicates and results."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cutorch.core.errors import InputError
from cutorch.core.findings import warn
from cutorch.core.version import __version__
from cutorch.storage.runs import read_config, write_config

DESIGN, TABLE = "study.yaml", "results.csv"
METRICS = {"pehe": "PEHE", "weighted_pehe": "Overlap-weighted PEHE", "weighted_grd": "Overlap-weighted GRD"}
FILES = (TABLE, "propensity.png", "effects.png", *(f"{metric}.png" for metric in METRICS))
# No replicate depends on these, so a study may be continued with others.
FREE = ("settings", "replicates", "shard", "shards", "output_dir", "trainer", "data", "version")


def claim(folder: Path, design: Mapping[str, Any]) -> None:
    """Record the design, unless the folder holds results of another."""
    design = {key: value for key, value in design.items() if key != "shard"} | {"version": __version__}
    started = any(folder.glob("replicates/*.csv"))
    if started and (folder / DESIGN).exists():
        earlier = read_config(folder / DESIGN)
        for key, value in design.items():
            if key not in FREE and earlier.get(key) != value:
                raise InputError(
                    f"{folder} holds a study with {key}={earlier.get(key)}, and this one has {key}={value}. "
                    "Repeat the earlier settings to continue it, or choose another output_dir."
                )
        if (versions := str(earlier.get("version"))) != __version__:
            design["version"] = ", ".join(dict.fromkeys([*versions.split(", "), __version__]))
            warn(
                "version",
                f"The replicates in {folder} will be from cutorch {design['version']}, whose estimates may "
                "differ. For a study of this version alone, choose another output_dir.",
            )
    elif started or not _is_design(folder / DESIGN) or any((folder / name).exists() for name in FILES):
        raise InputError(f"{folder} holds files that a study would overwrite. Choose another output_dir.")
    write_config(design, folder / DESIGN)


def _is_design(path: Path) -> bool:
    """Whether the file, if there is one, is a study's own."""
    return not path.exists() or {"replicates", "learners", "version"} <= read_config(path).keys()


def replicate_files(folder: Path, design: Mapping[str, Any]) -> dict[tuple[str, int], Path]:
    """Seed by seed, so that a study stopped early has about as many of each setting."""
    return {
        (setting, seed): folder / "replicates" / f"{setting}-{seed}.csv"
        for seed in range(design["replicates"])
        for setting in design["settings"]
    }
