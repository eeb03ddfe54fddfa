"""The `cutorch` command. Each subcommand is imported only when it is run, so that `--help` is instant."""

import argparse
import atexit
import gc
import importlib
import io
import sys
from collections.abc import Sequence

from cutorch.core.errors import InputError, MissingExtraError
from cutorch.core.version import __version__

__all__ = ["main"]

COMMANDS = {
    "check": "read a cohort and list its problems, without training",
    "train": "fit a cohort; write its effects, a report and a checkpoint",
    "predict": "effects for new patients, from a checkpoint",
    "serve": "a page and a JSON endpoint, for one patient at a time",
    "study": "the paper's simulation study",
    "gather": "one table from the runs of a sweep, or the jobs of a study",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's mistake gets a message and no traceback."""
    words = sys.argv[1:] if arguments is None else list(arguments)
    command = _parser().parse_args(words[:1]).command
    if isinstance(sys.stdout, io.TextIOWrapper):  # A label that the terminal cannot show must not end a run.
        sys.stdout.reconfigure(errors="backslashreplace")
    # The imports make a million objects that all live on. Searching them for garbage takes seconds.
    gc.set_threshold(300_000, 50, 100)
    atexit.register(gc.freeze)
    try:
        module = f"cutorch.cli.{command}"
        if command not in ("train", "study"):
            return importlib.import_module(module).main(words[1:]) or 0
        from cutorch.cli.launch import launch

        launch(command, words[1:], lambda config: importlib.import_module(module).run(config))
        return 0
    except (InputError, MissingExtraError) as error:
        return _fail("\n".join([str(error), *getattr(error, "__notes__", ())]))
    except OSError as error:
        named = error.filename and error.strerror
        return _fail(f"{error.filename}: {error.strerror}." if named else str(error))
    except KeyboardInterrupt:
        return _fail("Stopped before the end. Earlier results are untouched.", 130)


def _parser() -> argparse.ArgumentParser:
    commands = "\n".join(f"  {name:<9}{purpose}" for name, purpose in COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="cutorch",
        usage="cutorch [--help] [--version] COMMAND ...",
        description="Who benefits from a treatment, when the outcome is a censored time to event.\n\n"
        f"commands:\n{commands}",
        epilog="Try: cutorch train experiment=competing_risks\nEach command has its own --help.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=COMMANDS, help=argparse.SUPPRESS)
    parser.add_argument("--version", action="version", version=f"cutorch {__version__}")
    return parser


def _fail(message: str, status: int = 1) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return status
