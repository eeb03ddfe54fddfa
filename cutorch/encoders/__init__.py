"""Encoders: how the models read a note, a picture, a vector, coded records, or cells of any kind."""

from cutorch.encoders.image import Image
from cutorch.encoders.module import Module
from cutorch.encoders.records import Records
from cutorch.encoders.text import Text
from cutorch.encoders.vector import Vector

__all__ = ["Image", "Module", "Records", "Text", "Vector"]
