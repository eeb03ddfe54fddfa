"""Pretrained models: which one an encoder has, and how its makers say that it should be run."""

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import nn

from cutorch.core.errors import InputError
from cutorch.encoders import hub
from cutorch.encoders.pooling import POOLINGS, Pooled, PooledImage, PooledText, tower_of
from cutorch.encoders.protocol import Block, Tuning
from cutorch.parallel.tensors import moved

WINDOW, OVERLAP = 256, 32  # In tokens.
WINDOWS_AT_ONCE = 16
RATE = 1e-4  # Of tuning. What a model knows already is worth more than what a few events can teach.
SAMPLE_TEXT = "Café, HER2+ (3.5 mg)."  # Its tokens show whether a tokeniser keeps case, accents and signs.


@dataclass(frozen=True)
class Pretrained:
    """A pretrained model as a checkpoint holds it: not its files, but a hash that shows them to be the same.

    Attributes:
        reads: "text" or "vision".
    """

    name: str
    revision: str | None
    digest: str
    reads: str

    @classmethod
    def named(cls, name: str, reads: str) -> "Pretrained":
        revision = hub.revision_of(name)
        return cls(name, revision, _loaded(cls(name, revision, "", reads))[1], reads)

    @property
    def model(self) -> Any:
        model, digest = _loaded(replace(self, digest=""))
        if digest != self.digest:
            raise InputError(
                f"The files of {self.name!r} are not those that this model was fitted with: its weights, or "
                "how it reads its input, have changed. Restore them, or fit the model again."
            )
        return model

    def load(self) -> tuple[Any, str]:
        """The part of the model that is run, and the hash of all that its output depends on."""
        whole, missing = hub.model_of(self.name, self.revision)
        model = tower_of(whole, self.reads)
        if model.main_input_name != {"text": "input_ids", "vision": "pixel_values"}[self.reads]:
            raise self._unfit(f"is no {self.reads} model")
        used = set(map(id, model.parameters()))
        lacking = {name for name, weight in whole.named_parameters() if id(weight) in used} & missing
        if lacking := {name for name in lacking if "pooler" not in name}:
            raise self._unfit(f"lacks {len(lacking)} weights, such as {min(lacking)}, which would be random")
        if self.reads == "vision":
            reading: Any = self.normalisation, self.side
        elif 2 * len(tokenizer := self.tokenizer) < model.config.vocab_size:
            raise self._unfit("lacks its tokeniser's files, without which every word is unknown")
        else:
            vocabulary = sorted(tokenizer.get_vocab().items())
            reading = vocabulary, tokenizer(SAMPLE_TEXT)["input_ids"], self.pooling, self.prompt
        return model, hashlib.sha256(hashes_of(model) + repr(reading).encode()).hexdigest()

    def _unfit(self, fault: str) -> InputError:
        return InputError(f"The pretrained model {self.name!r} {fault}. Give another, or a whole copy of it.")

    def network(self, tuned: bool) -> Pooled:
        if self.reads == "text":
            return PooledText(self.model, tuned, self.pooling)
        return PooledImage(self.model, tuned, *self.normalisation, self.side)

    @property
    def tokenizer(self) -> Any:
        return hub.tokenizer_of(self.name, self.revision)

    @property
    def pooling(self) -> str:
        """A sentence model's own way of pooling its tokens; for any other model, "mean"."""
        modules = hub.settings_of(self.name, self.revision, "modules.json")
        folder = next((module["path"] for module in modules if module["type"].endswith("Pooling")), None)
        settings = hub.settings_of(self.name, self.revision, f"{folder}/config.json") if folder else {}
        flagged = (
            key.split("_")[2] for key, on in settings.items() if key.startswith("pooling_mode_") and on
        )
        mode = str(settings.get("pooling_mode") or next(flagged, "mean"))
        if mode not in POOLINGS:
            raise self._unfit(f"pools its tokens by {mode}, which is not one of {', '.join(POOLINGS)}")
        return mode

    @property
    def prompt(self) -> str:
        """The words that a sentence model expects before a document."""
        settings = hub.settings_of(self.name, self.revision, "config_sentence_transformers.json")
        prompts = settings.get("prompts") or {}
        names = settings.get("default_prompt_name"), "document", "passage"
        return next((prompts[name] for name in names if prompts.get(name)), "")

    def windows(self, notes: Sequence[str]) -> tuple[Any, ...]:
        """The batch of `PooledText`. A long note is read in overlapping windows, each after the prompt."""
        tokenizer = self.tokenizer
        prompt = torch.tensor(tokenizer.encode(self.prompt.strip(), add_special_tokens=False)).long()
        size = min(WINDOW, tokenizer.model_max_length) - len(prompt)
        options = {"max_length": size, "stride": min(OVERLAP, size // 4), "return_overflowing_tokens": True}
        found = tokenizer([note or "." for note in notes], truncation=True, padding=True, **options)
        parts = "overflow_to_sample_mapping", "input_ids", "attention_mask"
        owner, tokens, mask = (torch.tensor(found[part]) for part in parts)
        start = tokenizer(".", return_special_tokens_mask=True)["special_tokens_mask"].index(0)
        prompts = prompt.expand(len(tokens), -1)
        tokens = torch.cat([tokens[:, :start], prompts, tokens[:, start:]], 1)
        mask = torch.cat([torch.ones_like(prompts), mask], 1)
        groups, lengths = [], mask.sum(1)
        for like in lengths.argsort(stable=True).split(WINDOWS_AT_ONCE):  # Like lengths need little padding.
            longest = int(lengths[like].max())
            groups.append((owner[like], tokens[like, :longest], mask[like, :longest]))
        return owner.bincount(lengths, len(notes)).float(), groups

    @property
    def normalisation(self) -> tuple[list[float], list[float]]:
        """The mean and the standard deviation of each colour, by which a picture model's processor scales."""
        settings = hub.processor_of(self.name, self.revision)
        if not settings.get("do_normalize", True):
            return [0.0], [1.0]
        if not {"image_mean", "image_std"} <= settings.keys():
            raise self._unfit("has no image_mean and image_std among its processor's settings")
        return settings["image_mean"], settings["image_std"]

    @property
    def side(self) -> int:
        """The side of the square in which the processor gives pictures. They are resized, never cropped."""
        settings = hub.processor_of(self.name, self.revision)
        cropped = settings.get("do_center_crop", True) and settings.get("crop_size")
        size = cropped or settings.get("size", 224)
        return size if isinstance(size, int) else min(side for side in size.values() if side)


@lru_cache(4)
def _loaded(source: Pretrained) -> tuple[Any, str]:
    return source.load()


def hashes_of(model: nn.Module) -> bytes:
    """The hashes of the weights, sorted: their names and their order change with transformers' version."""
    # A model that was saved without a pooler gets a random one.
    weights = (weight for name, weight in model.state_dict().items() if "pooler" not in name)
    return b"".join(sorted(hashlib.sha256(weight.contiguous().numpy().data).digest() for weight in weights))


@dataclass(frozen=True)
class WithModel:
    """The settings that `Text` and `Image` share."""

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

    @property
    def model_name(self) -> str | None:
        """The model as a report names it: a folder without the path to it."""
        return Path(self.model).name if self.model and os.path.isdir(self.model) else self.model

    def pretrained(self, reads: str) -> Pretrained | None:
        return None if self.model is None else Pretrained.named(self.model, reads)


@dataclass(frozen=True)
class ReaderWithModel:
    """What the readers of notes and pictures share: a small network, or a pretrained one that is tuned."""

    trains: ClassVar[bool] = True
    pretrained: Pretrained | None
    finetune: bool

    @property
    def embeds(self) -> bool:
        return self.pretrained is not None

    @property
    def tuning(self) -> Tuning | None:
        return Tuning(RATE) if self.finetune else None

    @torch.no_grad()
    def embedding(self, batch: Callable[[], tuple[Any, ...]], device: torch.device) -> list[Block]:
        """The frozen model's features of a batch as one more block, or with no model, no block."""
        if self.pretrained is None:
            return []
        return [self.pretrained.network(False).to(device)(*moved(batch(), device)).float().cpu().numpy()]

    def small_network(self) -> nn.Module:
        raise NotImplementedError

    def network(self) -> nn.Module:
        return self.pretrained.network(True) if self.pretrained and self.finetune else self.small_network()
