"""The settings that a run leaves beside its results."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from cutorch.core.atomic import atomic
from cutorch.core.errors import InputError


def write_config(config: Mapping[str, Any], path: Path) -> None:
    with atomic(path) as temporary:
        temporary.write_text(yaml.safe_dump(dict(config), allow_unicode=True, sort_keys=False), "utf-8")


def read_config(path: Path) -> dict[str, Any]:
    try:
        config = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError:
        config = None
    if not isinstance(config, dict):
        raise InputError(f"{path} is not a config that cutorch wrote. Restore it, or use a new folder.")
    return config
