"""Objects as a tree of plain values, with their arrays set apart in a state dict.

A node that is no plain value or list is a dict whose "kind" names a container, or a `Kind` of the format.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import nn

from cutorch.core.errors import InputError

State = dict[str, torch.Tensor]
Readers = Mapping[str, Callable[..., Any]]
"""For each kind, what builds today's object from the stored fields, which it is given by name."""


class Kind:
    """A class as a format stores it: the fields that keep their names, then `stored_name="attribute"`."""

    def __init__(self, cls: type, same: str = "", /, **renamed: str) -> None:
        self.cls, self.attributes = cls, {name: name for name in same.split()} | renamed

    def __call__(self, /, **fields: Any) -> Any:
        return self.cls(**{self.attributes[name]: value for name, value in fields.items()})


def pack(value: Any, kinds: Mapping[str, Kind], state: State, place: str = "model") -> Any:
    def inner(item: Any, key: object) -> Any:
        return pack(item, kinds, state, f"{place}.{key}")

    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, torch.Tensor | np.ndarray):
        # A copy, since a view would bring the whole of the array that it looks into.
        state[place] = torch.from_numpy(
            np.array(value.detach().cpu().numpy() if isinstance(value, torch.Tensor) else value)
        )
        return {"kind": "tensor" if isinstance(value, torch.Tensor) else "array", "key": place}
    if name := next((name for name, kind in kinds.items() if type(value) is kind.cls), None):
        items = {field: getattr(value, attribute) for field, attribute in kinds[name].attributes.items()}
    elif role := _own_role(value, place):
        name, items = "own", {"role": role}
    elif isinstance(value, pd.DataFrame):
        name, items = "table", {str(label): column.tolist() for label, column in value.items()}
    elif isinstance(value, Mapping | nn.ParameterDict | nn.ModuleDict):
        name, items = "dict", dict(value.items())
    elif isinstance(value, Sequence | nn.ModuleList | nn.ParameterList):
        listed = [inner(item, index) for index, item in enumerate(value)]
        return {"kind": "tuple", "items": listed} if isinstance(value, tuple) else listed
    else:
        raise InputError(
            f"This model holds an object of your own, a {type(value).__name__}, which no checkpoint stores "
            "without pickle. Use built-in choices or torch modules for head, hazards and propensity; or "
            "pickle the model yourself, and open it only where you trust it."
        )
    return {"kind": name, "items": {inner(key, key): inner(item, key) for key, item in items.items()}}


def _own_role(value: Any, place: str) -> str:
    """The keyword that gave a user's module or learner, whose code is not stored; or else nothing."""
    found = re.match(r"model\.settings\.(hazards|propensity|head|learner)\b", place)
    return found[1] if found and callable(value) and not hasattr(value, "fit") else ""


def unpack(node: Any, readers: Readers, state: State) -> Any:
    """It builds what `readers` lists, and nothing else."""
    if isinstance(node, list):
        return [unpack(item, readers, state) for item in node]
    if not isinstance(node, dict):
        return node
    kind = node["kind"]
    if kind in ("tensor", "array"):
        tensor = state[node["key"]].cpu()
        return tensor if kind == "tensor" else tensor.numpy()
    if kind == "tuple":
        return tuple(unpack(node["items"], readers, state))
    items = {key: unpack(item, readers, state) for key, item in node["items"].items()}
    if kind == "table":
        return pd.DataFrame(items)
    return items if kind == "dict" else readers[kind](**items)
