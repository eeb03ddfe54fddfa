"""The encoders, as settings and as fits."""

from cutorch.encoders.image import Image, ImageReader
from cutorch.encoders.own import Own, OwnReader
from cutorch.encoders.pretrained import Pretrained
from cutorch.encoders.text import Text, TextReader
from cutorch.encoders.vector import Vector, VectorReader
from cutorch.storage.tree import Kind

KINDS = {
    "text": Kind(Text, "model finetune"),
    "text_reader": Kind(TextReader, "vocabulary bag pretrained finetune"),
    "image": Kind(Image, "model finetune"),
    "image_reader": Kind(ImageReader, "side channels low span pretrained finetune"),
    "vector": Kind(Vector, "columns"),
    "vector_reader": Kind(VectorReader, "names in_cells"),
    "own_encoder": Kind(Own, "name"),  # Its module is given again on loading.
    "own_reader": Kind(OwnReader, "encoder shape dtype fixed embeds"),
    "pretrained": Kind(Pretrained, "name revision digest"),
}
