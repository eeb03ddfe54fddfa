"""Tables from files, as people save them. What a file leaves ambiguous is asked, never guessed."""

from cutorch.io.format import FileFormat
from cutorch.io.reading import idle_settings, read_pieces, read_table
from cutorch.io.request import Request

__all__ = ["FileFormat", "Request", "idle_settings", "read_pieces", "read_table"]
