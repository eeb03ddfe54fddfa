"""The stored format: a Lightning checkpoint of tensors, strings, numbers, lists and dicts.

`state_dict` holds every array. `cutorch.model` is a tree that says what they belong to.
"""

import os
import pickle
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from torch import nn

from cutorch.core.atomic import FileKind, atomic
from cutorch.core.errors import InputError
from cutorch.core.version import __version__
from cutorch.encoders.backbone import Backbones, is_backbone
from cutorch.encoders.choice import as_encoders
from cutorch.encoders.own import Own
from cutorch.fitting.model import Model
from cutorch.heads.stack import as_head, members
from cutorch.inference.summary import Summary
from cutorch.storage.kinds import FORMAT, KINDS, READERS
from cutorch.storage.tree import State, pack, unpack

PARTS = ("settings", "encoding", "coding", "representation", "predictor", "support", "losses", "roles")
LARGEST = 8 * 2**30  # Bytes, unpacked.


def _is_checkpoint(path: Path) -> bool:
    try:
        return "cutorch" in torch.load(path, map_location="meta", weights_only=True)
    except Exception:
        return False


CHECKPOINT = FileKind("a checkpoint of cutorch", _is_checkpoint)


def write(model: Model, summary: Summary, path: str | os.PathLike[str]) -> None:
    state: State = {}
    backbones = (getattr(each, "backbone", None) for each in members(as_head(model.settings["head"])))
    if len({id(each) for each in backbones if each is not None}) > 1:
        raise InputError("A checkpoint can be given one module for its head, and this stack has several.")
    if not all(type(each) in (bool, int, float, str) for each in model.coding.arm_values):  # Such as dates.
        model = replace(model, coding=replace(model.coding, arm_values=()))
    content = {part: getattr(model, part) for part in PARTS} | {"summary": summary}
    checkpoint = {
        "cutorch": {"format": FORMAT, "version": __version__, "model": pack(content, KINDS, state)},
        "state_dict": state,
        "pytorch-lightning_version": version("pytorch-lightning"),
    }
    with atomic(path, CHECKPOINT) as temporary, open(temporary, "wb") as file:
        torch.save(checkpoint, file)


def read(path: str | os.PathLike[str], own: Mapping[str, Any]) -> tuple[Model, Summary]:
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
    return content_of(checkpoint, str(path), own)


def content_of(checkpoint: Any, name: str, own: Mapping[str, Any]) -> tuple[Model, Summary]:
    """`own` has the keywords of `SurvivalHTE` that hold the user's modules."""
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
    readers: dict[str, Any] = READERS[header["format"]] | {
        "own_encoder": partial(_own, own.get("encoders")),
        "own": lambda role: _absent_learner if role == "learner" else _backbone(own, role),
        "backbones": lambda role, **fields: Backbones(role, _backbone(own, role), **fields),
    }
    try:
        content = unpack(header["model"], readers, checkpoint["state_dict"])
        if header["format"] <= 3:
            content["predictor"], content["representation"] = content["predictor"]
        return Model(**{part: content[part] for part in PARTS if part in content}), content["summary"]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{name} has parts missing or unknown ({error!r}). If a newer cutorch wrote it, upgrade; "
            "else save the model again."
        ) from error


def _own(modules: Any, name: str) -> Own:
    if not isinstance(encoder := as_encoders(modules).get(name), Own):
        raise InputError(
            f"Column {name!r} was read by a module of your own, whose code no checkpoint holds. Give it "
            f"again: SurvivalHTE.load(path, encoders={{{name!r}: YourModule()}}) "
            "(command line: --config RUN/config.yaml)."
        )
    return encoder


def _backbone(own: Mapping[str, Any], role: str) -> nn.Module:
    """The module that is given for a role: bare, as a `backbone`, or within a stack."""
    given = own.get(role)
    found = members(as_head(given)) if role == "head" and given is not None else [given]
    for module in filter(is_backbone, (getattr(each, "backbone", each) for each in found)):
        return module  # type: ignore[return-value]
    raise InputError(
        f"The {role} had a module of your own, whose code no checkpoint holds. Give it again: "
        f"SurvivalHTE.load(path, {role}=YourModule()) (command line: --config RUN/config.yaml)."
    )


def _absent_learner(rows: Any) -> Any:
    raise InputError(
        "No checkpoint holds a learner of your own. Give it again: set_params(learner=function)."
    )
