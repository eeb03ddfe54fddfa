"""From the user's `encoders`, and the table, to an encoder for each input and the columns that it reads."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor, nn

from cutorch.core.errors import InputError
from cutorch.core.wording import LEAVE_OUT, encoder_setting
from cutorch.data.records import PatientRecords
from cutorch.encoders.image import Image
from cutorch.encoders.module import Module
from cutorch.encoders.own import Own
from cutorch.encoders.protocol import Encoder, is_missing
from cutorch.encoders.records import Records
from cutorch.encoders.text import Text
from cutorch.encoders.vector import Vector, looks_like_signal
from cutorch.io.cells import folded
from cutorch.io.columns import as_frame, as_list

NAMED: dict[str, type] = {"text": Text, "image": Image, "vector": Vector, "records": Records}
SAMPLE = 500  # Rows by which a column of arrays is judged.


def as_encoders(given: Any) -> dict[str, Encoder]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"encoders is {given!r}. Give a dict by column, such as {{'note': 'text'}}.")
    return {str(name): _as_encoder(str(name), each) for name, each in (given or {}).items()}


def _as_encoder(name: str, choice: Any) -> Any:
    if isinstance(choice, str) and choice in NAMED:
        return NAMED[choice]()
    if isinstance(choice, nn.Module):
        return Own(choice, name=name)
    if isinstance(choice, Module):
        return replace(Own(**vars(choice)), name=name)
    if not isinstance(choice, tuple(NAMED.values())):
        raise InputError(
            f"The encoder of {name!r} is {choice!r}. Give one of {', '.join(NAMED)}, an instance of one from "
            "cutorch.encoders, or of a torch.nn.Module."
        )
    return choice


def columns_of(name: str, encoder: Encoder) -> tuple[str, ...]:
    """The columns that an encoder reads."""
    return encoder.columns if isinstance(encoder, Vector) and isinstance(encoder.columns, tuple) else (name,)


def encoders_for(
    X: Any, given: Any, keywords: Mapping[str, Any], passed: tuple[str, ...]
) -> dict[str, Encoder]:
    """The encoders with their patterns spelt out, and one for each other column of records or of vectors."""
    frame, encoders = as_frame(X), as_encoders(given)
    roles = (value for key, value in keywords.items() if isinstance(value, str) and key != "covariates")
    taken = _folded([*roles, *as_list(keywords.get("exclude")), *passed])
    free = [str(column) for column in frame.columns if folded(str(column)) not in taken]
    for name, encoder in encoders.items():
        if isinstance(encoder, Vector) and isinstance(pattern := encoder.columns, str):
            encoders[name] = Vector([each for each in free if fnmatchcase(folded(each), folded(pattern))])
        if not (columns := columns_of(name, encoders[name])):
            raise InputError(
                f"No column matches {encoder!r} of {name!r}. Give a pattern such as 'gene_*', or a list."
            )
        if both := [column for column in columns if folded(column) in taken]:
            raise InputError(
                f"Column {both[0]!r} has an encoder, but also a role, or is excluded. Choose one."
            )
    taken |= _folded(column for name, encoder in encoders.items() for column in columns_of(name, encoder))
    covariates = keywords.get("covariates")
    for place in np.flatnonzero(frame.dtypes == "object").tolist():
        if folded(name := str(frame.columns[place])) not in taken:
            is_named = covariates is None or folded(name) in _folded(as_list(covariates))
            encoders |= _unasked(name, frame.iloc[:, place], is_named)
    return encoders


def _folded(names: Iterable[object]) -> set[str]:
    return {folded(str(name)) for name in names}


def _unasked(name: str, column: pd.Series, is_named: bool) -> dict[str, Encoder]:
    """The encoder of a column for which none was given, if it holds records or arrays.

    Records date from before baseline by their making, so they are read whatever `covariates` names.
    """
    first = next((cell for cell in column if not is_missing(cell)), None)
    if isinstance(first, PatientRecords):
        return {name: Records()}
    try:
        array = np.asarray(first) if isinstance(first, np.ndarray | Tensor | list | tuple) else np.zeros(0)
    except (ValueError, TypeError, RuntimeError):
        return {}
    if not array.ndim or not array.size or array.dtype.kind not in "biuf":
        return {}
    if array.ndim > 1:
        raise InputError(
            f"Column {name!r} holds arrays of several dimensions. If they are pictures, say "
            f"{encoder_setting({name: 'image'})}; else give a module of your own, or {LEAVE_OUT}."
        )
    if not is_named:
        raise InputError(
            f"Column {name!r} holds arrays, and covariates does not name it. If they were known at baseline, "
            f"add it to covariates; else {LEAVE_OUT}."
        )
    sample = column.iloc[:: 1 + len(column) // SAMPLE].to_frame()
    if looks_like_signal(Vector().learn(sample).stacked(sample.iloc[:, 0])):
        raise InputError(
            f"Column {name!r} looks like a signal, such as a waveform: neighbouring numbers go together. "
            "Read as a vector, a pattern that moves along it would not be adjusted for. Give a module of "
            f"your own, such as a convolution, with encoders={{{name!r}: module}}; or, if each place means "
            f"the same in every patient, say {encoder_setting({name: 'vector'})}."
        )
    return {name: Vector()}
