"""What each sign of a column from after baseline reports."""

from typing import NamedTuple


class Leak(NamedTuple):
    """A column, and what it does.

    Attributes:
        does: The rest of a sentence that starts with its name.
        sure: Whether no baseline column would do that. Else it is only a suspect.
        like_entry: Whether the time at which rows came under observation would do the same.
        unless: A sentence on another fault that would show in the same way.
    """

    name: str
    does: str
    sure: bool = True
    like_entry: bool = False
    unless: str = ""
