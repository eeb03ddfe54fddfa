"""A model as a program of its own: by `torch.export`, or as ONNX."""

import io
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.export import ExportedProgram

from cutorch.core.atomic import FileKind, atomic, require_replaceable
from cutorch.core.errors import InputError, require
from cutorch.core.version import __version__
from cutorch.core.wording import listed
from cutorch.data.covariates.category import RARE, Category
from cutorch.data.covariates.encoding import Encoding
from cutorch.fitting.model import Model
from cutorch.io.cells import number_of
from cutorch.parallel.tensors import map_tensors

KEY = "cutorch"  # Of the description, in the metadata.
EXPORTED = FileKind(
    "a model that cutorch exported", lambda path: b'"exported_by": "cutorch' in path.read_bytes()
)
TOLERANCE, TRIED = 1e-4, 200  # Of an effect's size; on so many patients.


def export(model: Model, path: str | os.PathLike[str]) -> None:
    """The program is tried on made-up patients before it is written."""
    if (suffix := Path(path).suffix.lower()) not in (".pt2", ".onnx"):
        raise InputError(f"{path} must end in .pt2, for torch.export, or in .onnx.")
    if read := [*(each.name for each in model.input_representation.encoders), *model.own_columns]:
        raise InputError(
            f"This model cannot be exported: it reads {listed(read)} in Python. Serve its checkpoint instead."
        )
    require_replaceable(path, EXPORTED)
    if suffix == ".onnx":
        require("onnxscript", "onnx", "ONNX")
        require("onnxruntime", "onnx", "ONNX")
    module, description = map_tensors(_apart, model.on_tensors()).eval(), json.dumps(described(model))
    x = torch.from_numpy(np.random.default_rng(0).normal(size=(TRIED, model.width))).float()
    with torch.no_grad():
        expected = module(x).numpy()
        try:
            program = torch.export.export(module, (x[:3],), dynamic_shapes=({0: torch.export.Dim.DYNAMIC},))
            content, found = (_as_onnx if suffix == ".onnx" else _as_program)(program, description, x)
        except Exception as error:
            raise InputError(
                "This model cannot be exported: a part of it is not made of tensor operations that the "
                "format has. That may be a scikit-learn model, or a module that branches on its values. Use "
                "the built-in networks and heads, or serve its checkpoint."
            ) from error
    if not np.allclose(found, expected, 0, TOLERANCE * max(each.size for each in model.predictor.targets)):
        raise InputError(
            "This model cannot be exported: the traced program gives other effects than it does."
        )
    with atomic(path, EXPORTED) as temporary:
        temporary.write_bytes(content)


def _apart(tensor: Tensor) -> Tensor:
    """A view would bring the whole of the array that it looks into."""
    return tensor.detach().cpu().clone(memory_format=torch.contiguous_format)


def _as_program(program: ExportedProgram, description: str, x: Tensor) -> tuple[bytes, np.ndarray]:
    """The file's content, and its effects for `x`."""
    torch.export.save(program, content := io.BytesIO(), extra_files={KEY: description})
    return content.getvalue(), program.module()(x).numpy()


def _as_onnx(program: ExportedProgram, description: str, x: Tensor) -> tuple[bytes, np.ndarray]:
    import onnxruntime

    aten = torch.ops.aten
    lacking: dict[Any, Any] = {aten.cumprod.default: _cumprod, aten.cos.default: _cos}
    program = program.run_decompositions(lacking)
    onnx = torch.onnx.export(program, input_names=["x"], output_names=["effects"], verbose=False)
    assert onnx is not None
    onnx.model.metadata_props[KEY] = description
    for node in onnx.model.graph:  # They hold this machine's paths.
        node.metadata_props.clear()
    content = onnx.model_proto.SerializeToString()
    return content, onnxruntime.InferenceSession(content).run(None, {"x": x.numpy()})[0]


def _cumprod(values: Tensor, dim: int) -> Tensor:
    """Of chances. ONNX has none."""
    return values.clamp(min=1e-30).log().cumsum(dim).exp()


def _cos(values: Tensor) -> Tensor:
    """ONNX Runtime has a sine in double precision, and no cosine."""
    return (values + torch.pi / 2).sin()


def described(model: Model) -> dict[str, Any]:
    return {
        "exported_by": f"cutorch {__version__}",
        "arms": model.coding.arms,
        "effects": [target.name for target in model.predictor.targets],
        "columns": model.inputs.features,
        "covariates": [_covariate(model.inputs, place) for place in range(len(model.inputs.names))],
    }


def _covariate(encoding: Encoding, place: int) -> dict[str, Any]:
    """Its `columns`, and what they hold: if it is `missing` or has `codes` for that, and at some `values`.

    Those are a number's knots, between which the columns go straight; or a category's levels, of which the
    last stands for every other.
    """
    each = encoding.covariates[place]
    codes: Sequence[Any] = encoding.codes.get(each.name, ())
    if isinstance(each, Category):
        values: list[Any] = [*(level for level in each.levels if level != RARE), RARE]
    else:
        values, codes = each.knots(), [number for code in codes if (number := number_of(code)) == number]
    alone = Encoding((each,))
    missing, *encoded = alone.encode(alone.clean(pd.DataFrame({each.name: [None, *values]}))).tolist()
    columns = np.flatnonzero(np.equal(encoding.sources, place)).tolist()
    found = {"name": each.name, "columns": columns, "missing": missing, "codes": list(codes)}
    return found | {"values": values, "encoded": encoded}
