"""Pretrained models from Hugging Face or a folder: safetensors only, with no remote code."""

import hashlib
import inspect
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import interpolate

from cutorch.core.errors import InputError, require
from cutorch.parallel.tensors import CPU, map_tensors, moved

WINDOW, OVERLAP = 256, 32  # In tokens.
WINDOWS_AT_ONCE = 16
TUNED_SHARE = 0.25  # Of the model's tensors, from its end. The earlier layers stay frozen.


@dataclass(frozen=True)
class Pretrained:
    """A checkpoint holds this, and not the weights, whose hash shows that they are the same ones."""

    name: str
    revision: str | None
    digest: str

    @classmethod
    def named(cls, name: str) -> "Pretrained":
        model, digest = _loaded(name, None)
        return cls(name, getattr(model.config, "_commit_hash", None), digest)

    @property
    def model(self) -> Any:
        model, digest = _loaded(self.name, self.revision)
        if digest != self.digest:
            raise InputError(
                f"The weights of {self.name!r} are not those that this model was fitted with. Restore them, "
                "or fit the model again."
            )
        return model

    def windows(self, notes: Sequence[str]) -> tuple[Tensor, ...]:
        """The batch of `PooledText`. A long note is read in overlapping windows, and never cut."""
        tokenizer = _part("AutoTokenizer", self.name, self.revision)
        tokenizer.pad_token = tokenizer.pad_token or tokenizer.eos_token
        size = min(WINDOW, tokenizer.model_max_length)
        options = {"max_length": size, "stride": min(OVERLAP, size // 4), "return_overflowing_tokens": True}
        found = tokenizer([each or "." for each in notes], truncation=True, padding=True, **options)
        parts = ("overflow_to_sample_mapping", "input_ids", "attention_mask")
        return torch.zeros(len(notes), dtype=torch.float32), *(torch.tensor(found[each]) for each in parts)


@dataclass(frozen=True)
class WithModel:
    """The settings of an encoder that may have a pretrained model."""

    model: str | None = None
    finetune: bool = False

    def __post_init__(self) -> None:
        name = type(self).__name__
        if isinstance(self.model, os.PathLike):
            object.__setattr__(self, "model", os.fspath(self.model))
        if not isinstance(self.model, str | None) or self.model == "":
            raise InputError(
                f"{name}'s model is {self.model!r}. Give a Hugging Face name or a folder, as text."
            )
        if self.finetune not in (True, False) or (self.finetune and self.model is None):
            raise InputError(f"{name}'s finetune is {self.finetune!r}. Give False, or True beside a model.")

    def _pretrained(self) -> Pretrained | None:
        return None if self.model is None else Pretrained.named(self.model)


class Pooled(nn.Module):
    learning_rate_factor = 0.01  # What it knows already is worth more than what a few events can teach.

    def __init__(self, source: Pretrained, tuned: bool) -> None:
        super().__init__()
        # The frozen one is shared, and stays on the device that last ran it.
        self.model = (
            map_tensors(lambda each: each.to(CPU, copy=True), source.model) if tuned else source.model
        )
        parameters = [each for name, each in self.model.named_parameters() if "pooler" not in name]
        for each in parameters[-round(TUNED_SHARE * len(parameters)) :] if tuned else ():
            each.requires_grad_()

    @torch.no_grad()
    def frozen(self, batch: tuple[Tensor, ...], device: torch.device) -> Float[np.ndarray, "row feature"]:
        return self.to(device)(*moved(batch, device)).float().cpu().numpy()


class PooledText(Pooled):
    def forward(
        self, rows: Tensor, owner: Tensor, tokens: Tensor, mask: Tensor
    ) -> Float[Tensor, "row feature"]:
        """The mean over all of a note's tokens."""
        model = self.model.get_encoder() if self.model.config.is_encoder_decoder else self.model

        def summed(windows: Tensor) -> Tensor:
            used = mask[windows].any(0)
            ids, real = tokens[windows][:, used], mask[windows][:, used]
            return (model(ids, attention_mask=real)[0] * real[..., None]).sum(1)

        order = mask.sum(1).argsort(stable=True)  # Windows of like length need little padding.
        sums = torch.cat([summed(each) for each in order.split(WINDOWS_AT_ONCE)])
        total = sums.new_zeros(len(rows), sums.shape[1]).index_add(0, owner[order], sums)
        return total / rows.index_add(0, owner, mask.sum(1).to(rows))[:, None]


class PooledImage(Pooled):
    def __init__(self, source: Pretrained, tuned: bool) -> None:
        super().__init__(source, tuned)
        processor = _part("AutoImageProcessor", source.name, source.revision)
        self.mean, self.std = list(processor.image_mean), list(processor.image_std)

    def forward(self, pictures: Float[Tensor, "row channel y x"]) -> Float[Tensor, "row feature"]:
        """Of pictures from 0 to 1: the mean over the patches, and a transformer's class token."""
        patch = getattr(self.model.config, "patch_size", 16)
        side = patch * max(round(pictures.shape[-1] / patch), 4)
        mean, std = (pictures.new_tensor(each)[:, None, None] for each in (self.mean, self.std))
        pictures = (interpolate(pictures, (side, side), mode="bilinear") - mean) / std
        resizes = "interpolate_pos_encoding" in inspect.signature(self.model.forward).parameters
        states = self.model(pictures, **({"interpolate_pos_encoding": True} if resizes else {}))[0]
        return (
            states.mean((2, 3)) if states.dim() == 4 else torch.cat([states[:, 0], states[:, 1:].mean(1)], 1)
        )


@lru_cache(4)
def _loaded(name: str, revision: str | None) -> tuple[Any, str]:
    # Unless told otherwise, transformers may fetch compiled kernels from the hub, and run them.
    options = {"use_safetensors": True, "use_kernels": False, "dtype": torch.float32}
    model = _part.__wrapped__("AutoModel", name, revision, **options)
    hashes = sorted(  # Their names and their order change with the version of transformers.
        hashlib.sha256(each.contiguous().numpy().data).digest()
        for key, each in model.state_dict().items()
        if "pooler" not in key  # A model that was saved without one gets a random one.
    )
    return model.eval().requires_grad_(False), hashlib.sha256(b"".join(hashes)).hexdigest()


@lru_cache(8)
def _part(kind: str, name: str, revision: str | None, **options: Any) -> Any:
    transformers = require("transformers", "pretrained", "A pretrained model")
    logging = transformers.utils.logging
    level, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    try:
        logging.set_verbosity_error()
        logging.disable_progress_bar()
        with torch.random.fork_rng([]):
            return getattr(transformers, kind).from_pretrained(
                name, revision=revision, trust_remote_code=False, **options
            )
    except Exception as error:  # The hub's client has errors of many kinds.
        raise InputError(
            f"The pretrained model {name!r} cannot be had ({str(error).strip().splitlines()[0]}). Check "
            "its name and the network, or give a folder that holds it as safetensors; or leave model out."
        ) from error
    finally:
        logging.set_verbosity(level)
        if bars:
            logging.enable_progress_bar()
