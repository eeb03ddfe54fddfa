"""Tables from files, as people save them. What a file leaves ambiguous is asked, never guessed."""

from cutorch.data.files.format import FileFormat
from cutorch.data.files.reading import idle_settings, read_chunks, read_pieces, read_table
from cutorch.data.files.request import Request

__all__ = ["FileFormat", "Request", "idle_settings", "read_chunks", "read_pieces", "read_table"]
