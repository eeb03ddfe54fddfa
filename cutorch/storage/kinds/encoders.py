"""The encoders, as settings and as readers."""

from cutorch.encoders.image import Image, ImageReader
from cutorch.encoders.own import Own, OwnReader
from cutorch.encoders.pretrained import Pretrained
from cutorch.encoders.text import Text, TextReader
from cutorch.encoders.vector import Vector, VectorReader
from cutorch.storage.frozen import encoders_3
from cutorch.storage.tree import Kind, Readers

TEXT_READER = "pretrained finetune vocabulary bag amounts"
IMAGE_READER = "pretrained finetune side channels low span white"

KINDS = {
    "text": Kind(Text, "model finetune"),
    "text_reader": Kind(TextReader, TEXT_READER),
    "image": Kind(Image, "model finetune"),
    "image_reader": Kind(ImageReader, IMAGE_READER),
    "vector": Kind(Vector, "columns"),
    "vector_reader": Kind(VectorReader, "names in_cells"),
    "own_encoder": Kind(Own, "name"),  # Its module is given again on loading.
    "own_reader": Kind(OwnReader, "encoder shape dtype fixed embeds usual probe"),
    "pretrained": Kind(Pretrained, "name revision digest reads"),
    # A model of format 3 that is saved again.
    "text_reader_3": Kind(encoders_3.TextReader3, TEXT_READER),
    "image_reader_3": Kind(encoders_3.ImageReader3, IMAGE_READER),
    "pretrained_3": Kind(encoders_3.Pretrained3, "name revision digest reads given"),
}

FORMAT_3: Readers = {
    "text_reader": encoders_3.text_reader,
    "image_reader": encoders_3.image_reader,
    "pretrained": dict,
}
