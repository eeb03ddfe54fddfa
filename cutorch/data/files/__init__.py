"""Tables from files, as people save them. What a file leaves ambiguous is asked, never guessed."""

from cutorch.data.files.format import FileFormat
from cutorch.data.files.reading import read_chunks, read_table

__all__ = ["FileFormat", "read_chunks", "read_table"]
