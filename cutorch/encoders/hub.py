"""A model's files, from Hugging Face or a folder: safetensors, with no code and no telemetry."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import torch

from cutorch.core.errors import InputError, require


@contextmanager
def _fetching(name: str) -> Iterator[Any]:
    """`transformers`, for as long as the block lasts silent, and sending nothing but requests for files."""
    transformers = require("transformers", "pretrained", "A pretrained model")
    logging = transformers.utils.logging
    with ExitStack() as stack:
        stack.callback(logging.set_verbosity, logging.get_verbosity())
        if logging.is_progress_bar_enabled():
            stack.callback(logging.enable_progress_bar)
        logging.set_verbosity_error()
        logging.disable_progress_bar()
        # Else a model with no safetensors is sent to an outside service, to be converted.
        stack.enter_context(patch.dict(os.environ, DISABLE_SAFETENSORS_CONVERSION="1"))
        stack.enter_context(patch("huggingface_hub.constants.HF_HUB_DISABLE_TELEMETRY", True))
        stack.enter_context(torch.random.fork_rng([]))
        try:
            yield transformers
        except Exception as error:  # The hub's client has errors of many kinds.
            cause = str(error).strip().partition("\n")[0]
            raise InputError(
                f"The pretrained model {name!r} cannot be had ({cause}). Check its name, and the network if "
                "it is on the hub; or give a folder that holds it as safetensors; or leave model out."
            ) from error


def revision_of(name: str) -> str | None:
    """The hub's commit of the model, after which its cache names a folder. None for a folder of one's own."""
    if os.path.isdir(name):
        return None
    with _fetching(name) as transformers:
        return Path(transformers.utils.cached_file(name, "config.json")).parent.name


def model_of(name: str, revision: str | None) -> tuple[Any, set[str]]:
    """The frozen model, and the names of the weights that its files lack."""
    # Unless told otherwise, transformers may fetch compiled kernels from the hub, and run them.
    options = {"use_safetensors": True, "use_kernels": False, "trust_remote_code": False}
    with _fetching(name) as transformers:
        model, report = transformers.AutoModel.from_pretrained(
            name, revision=revision, dtype=torch.float32, output_loading_info=True, **options
        )
    return model.eval().requires_grad_(False), set(report["missing_keys"])


@lru_cache(4)
def tokenizer_of(name: str, revision: str | None) -> Any:
    with _fetching(name) as transformers:
        tokenizer = transformers.AutoTokenizer.from_pretrained(
            name, revision=revision, trust_remote_code=False, padding_side="right"
        )
    tokenizer.pad_token = tokenizer.pad_token or tokenizer.eos_token
    return tokenizer


@lru_cache(4)
def processor_of(name: str, revision: str | None) -> dict[str, Any]:
    """The settings of a picture model's processor. The processor itself may need torchvision."""
    with _fetching(name):
        from transformers.image_processing_base import ImageProcessingMixin

        return ImageProcessingMixin.get_image_processor_dict(name, revision=revision)[0]


@lru_cache(16)
def settings_of(name: str, revision: str | None, file: str) -> Any:
    """The content of one of the model's JSON files, or {} if it has no such file."""
    lenient = {f"_raise_exceptions_for_{kind}": False for kind in ("missing_entries", "connection_errors")}
    with _fetching(name) as transformers:
        path = transformers.utils.cached_file(name, file, revision=revision, **lenient)
        return json.loads(Path(path).read_bytes()) if path else {}
