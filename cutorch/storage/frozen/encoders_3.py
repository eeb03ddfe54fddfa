"""How format 3 read notes and pictures, and ran pretrained models. What it stored predicts as it did."""

import hashlib
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from cutorch.encoders import hub
from cutorch.encoders.image import ImageReader
from cutorch.encoders.pictures import pixels_of
from cutorch.encoders.pretrained import Pretrained, hashes_of
from cutorch.encoders.text import TextReader
from cutorch.encoders.words import AFFIRMED, FAMILY, NEGATED, STOP, Note

_WORD = re.compile(r"[\u3040-\u30ff\u3400-\u9fff]|[^\W\u3040-\u30ff\u3400-\u9fff]+")
_SENTENCE = re.compile(r"[.;!?。](?!\d)|\n")
_NEGATES = re.compile("no|not|never|without|denies|denied|deny|nor|neither|negative|absence")
_NEGATES_ALL = re.compile(r"\b(rule[sd]? out|excluded|unlikely|not (seen|present|found|detected))\b")
_RELATIVE = re.compile(
    "family|mother|father|mum|mom|dad|parents?|brother|sister|sibling|son|daughter|aunt|uncle|cousin|"
    "grandmother|grandfather|wife|husband|fhx"
)
_ENDS_SCOPE = re.compile("but|however|although|though|except|patient")


class TextReader3(TextReader):
    """A reader that drops signs and capitals, and ends a sentence at every line break."""

    def parse(self, text: str) -> Note:
        text, note = unicodedata.normalize("NFKC", text).casefold(), Note()
        for sentence in _SENTENCE.split(re.sub(r"[ \t]+", " ", re.sub(r"n['’]t\b", " not", text))):
            context = NEGATED if _NEGATES_ALL.search(sentence) else AFFIRMED
            for word in (words := _WORD.findall(sentence)):
                context = AFFIRMED if _ENDS_SCOPE.fullmatch(word) else context
                note.words.append((word, context))
                context = (
                    FAMILY if _RELATIVE.fullmatch(word) else NEGATED if _NEGATES.fullmatch(word) else context
                )
            note.words += [(STOP, AFFIRMED)] * bool(words)
        return note


class ImageReader3(ImageReader):
    """A reader that takes unsigned integers for shares of their range, and keeps only the colours."""

    def intensities(self, cell: Any) -> np.ndarray:
        pixels = pixels_of(cell, decode=_first_page)
        pixels = pixels[: 3 if len(pixels) >= 3 else 1]
        shares = pixels.astype(np.float32) / (np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else 1)
        return shares.mean(0, keepdims=True) if self.channels == 1 else shares.repeat(3 // len(shares), 0)


def _first_page(picture: Any) -> np.ndarray:
    from PIL.ImageOps import exif_transpose

    picture = exif_transpose(picture)
    return np.asarray(picture if picture.mode[0] in "IF" or picture.mode == "L" else picture.convert("RGB"))


@dataclass(frozen=True)
class Pretrained3(Pretrained):
    """A whole model, hashed by its weights alone, with mean pooling and no prompt.

    Attributes:
        given: The side of the reader's pictures. They are run at the nearest whole number of patches.
    """

    given: int = 0
    pooling = "mean"
    prompt = ""

    def load(self) -> tuple[Any, str]:
        model, _ = hub.model_of(self.name, self.revision)
        return model, hashlib.sha256(hashes_of(model)).hexdigest()

    @property
    def side(self) -> int:
        patch = getattr(self.model.config, "patch_size", 16)
        return patch * max(round(self.given / patch), 4)


def text_reader(pretrained: dict[str, Any] | None, **fields: Any) -> TextReader3:
    return TextReader3(Pretrained3(**pretrained, reads="text") if pretrained else None, **fields, amounts={})


def image_reader(pretrained: dict[str, Any] | None, **fields: Any) -> ImageReader3:
    model = Pretrained3(**pretrained, reads="vision", given=fields["side"]) if pretrained else None
    return ImageReader3(model, **fields, white=1.0)
