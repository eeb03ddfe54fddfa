"""The settings that messages offer as the way out, and a command line with them in it."""

import os
import re
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from typing import Any

from cutorch.cli.overrides import as_typed, value_of

SAFE = ("exclude", "categorical", "missing", "id", "clusters", "drop_invalid", "desirable")
QUESTIONS = ("treated", "censored", "arms", "dayfirst", "decimal", "encoding", "sheet")
"""Only the user knows these. A guess could turn the answer round, and would silence the warning too."""

_FLAGS = {"true": True, "false": False}
_SHELL_WORD = re.compile(r"""(?=["']?data\.\w+=)(?:"[^"]*"|'[^']*'|[^\s"'()])+(?=\)| \(to predict)""")


def offered(message: str) -> tuple[str, Any] | None:
    """The first key of `data` that a message spells out, with its value."""
    if not (found := _SHELL_WORD.search(message)):
        return None
    key, _, typed = shlex.split(found[0])[0].removeprefix("data.").partition("=")
    return key, _FLAGS.get(typed, value_of(typed))


def merged(given: Any, mend: Any) -> Any:
    """A mend adds to what the user gave, and never takes its place."""
    if isinstance(given, list) and isinstance(mend, list | str):
        return list(dict.fromkeys([*given, *([mend] if isinstance(mend, str) else mend)]))
    if isinstance(given, dict) and isinstance(mend, dict):
        return given | {name: merged(given.get(name), each) for name, each in mend.items()}
    # A mapping of codes repeats those that a list had declared.
    return mend if given is None or given is False or isinstance(mend, dict) else given


def settings_for(values: Mapping[str, Any]) -> list[str]:
    return [
        f"{key}={str(each).lower() if isinstance(each, bool) else as_typed(each)}"
        for key, each in values.items()
    ]


def command_line(arguments: Sequence[str], changes: Mapping[str, Any]) -> str:
    kept = [each for each in arguments if each.lstrip("+").partition("=")[0] not in changes]
    words = ["cutorch", "train", *kept, *settings_for(changes)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
