"""The stored format: a Lightning checkpoint of tensors, strings, numbers, lists and dicts.

`state_dict` holds every array. `cutorch.model` is a tree that says what they belong to; each of its
nodes that is no plain value or list is a dict whose "kind" names a container or a stored dataclass.
"""

import dataclasses
import os
import pickle
import zipfile
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from cutorch.errors import InputError
from cutorch.output import atomic
from cutorch.stored import KINDS
from cutorch.version import __version__

FORMAT = 1
LARGEST = 8 * 2**30  # Bytes, unpacked.

State = dict[str, torch.Tensor]


def write(content: dict[str, Any], path: str | os.PathLike[str]) -> None:
    state: State = {}
    checkpoint = {
        "cutorch": {"format": FORMAT, "version": __version__, "model": _pack(content, "model", state)},
        "state_dict": state,
        "pytorch-lightning_version": version("pytorch-lightning"),
    }
    with atomic(path) as temporary, open(temporary, "wb") as file:
        torch.save(checkpoint, file)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content of a checkpoint file. Nothing in the file is ever run."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Give the path of a model.ckpt.")
    damaged = (
        f"{path} is not a whole checkpoint: it is cut short, damaged or another kind of file. "
        "Copy or save it again."
    )
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(each.file_size for each in archive.infolist()) > LARGEST:
                raise InputError(
                    f"{path} unpacks to more than {LARGEST >> 30} GiB. No checkpoint of cutorch does."
                )
            if archive.testzip() is not None:  # torch does not check the checksums that it writes.
                raise InputError(damaged)
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except InputError:
        raise
    except pickle.UnpicklingError:
        raise InputError(
            f"{path} holds Python objects, which could run code when loaded, so it was not opened. "
            "Use a checkpoint written by SurvivalHTE.save or cutorch train."
        ) from None
    except PermissionError as error:
        raise InputError(f"{path} cannot be read. Check its permissions.") from error
    except Exception as error:
        raise InputError(damaged) from error
    return content_of(checkpoint, str(path))


def content_of(checkpoint: Any, name: str) -> dict[str, Any]:
    header = checkpoint.get("cutorch") if isinstance(checkpoint, dict) else None
    if not isinstance(header, dict) or not isinstance(header.get("format"), int):
        raise InputError(
            f"{name} is not a fitted cutorch model. Use a run's model.ckpt, or one from SurvivalHTE.save."
        )
    if header["format"] > FORMAT:
        raise InputError(
            f"{name} has format {header['format']}, from the newer cutorch {header.get('version')}. This is "
            f"cutorch {__version__}, which reads up to format {FORMAT}. Upgrade cutorch."
        )
    try:
        content = _unpack(header["model"], checkpoint["state_dict"])
        return {part: content[part] for part in ("settings", "encoding", "coding", "predictor", "summary")}
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{name} has parts missing or unknown ({error!r}). If a newer cutorch wrote it, upgrade; "
            "else save the model again."
        ) from error


def _pack(value: Any, place: str, state: State) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, torch.Tensor | np.ndarray):
        # A copy, since a view would bring the whole of the array that it looks into.
        is_tensor = isinstance(value, torch.Tensor)
        state[place] = torch.from_numpy(np.asarray(value).copy())
        return {"kind": "tensor" if is_tensor else "array", "key": place}
    if isinstance(value, pd.DataFrame):
        columns = {name: column.tolist() for name, column in value.items()}
        return {
            "kind": "table",
            "items": {name: _pack(cells, place, state) for name, cells in columns.items()},
        }
    if isinstance(value, Sequence):
        items = [_pack(item, f"{place}.{index}", state) for index, item in enumerate(value)]
        return {"kind": "tuple", "items": items} if isinstance(value, tuple) else items
    kind = next((name for name, cls in KINDS.items() if type(value) is cls), None)
    if kind is not None:
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif not isinstance(value, Mapping):
        raise InputError(
            f"This model holds an object of your own, a {type(value).__name__}, which no checkpoint stores "
            "without pickle. Use built-in choices for head, hazards and propensity; or pickle the model "
            "yourself, and open it only where you trust it."
        )
    return {
        "kind": kind or "dict",
        "items": {key: _pack(item, f"{place}.{key}", state) for key, item in value.items()},
    }


def _unpack(node: Any, state: State) -> Any:
    if isinstance(node, list):
        return [_unpack(item, state) for item in node]
    if not isinstance(node, dict):
        return node
    kind = node["kind"]
    if kind in ("tensor", "array"):
        return state[node["key"]] if kind == "tensor" else state[node["key"]].numpy()
    if kind == "tuple":
        return tuple(_unpack(node["items"], state))
    items = {key: _unpack(item, state) for key, item in node["items"].items()}
    if kind == "table":
        return pd.DataFrame(items)
    return items if kind == "dict" else KINDS[kind](**items)
