"""`cutorch serve`: a page and a JSON endpoint, for one patient at a time."""

import argparse
import ipaddress
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from cutorch.cli import console
from cutorch.core.errors import InputError, require

LOOPBACK = "127.0.0.1"


def main(arguments: Sequence[str]) -> None:
    options = _parser().parse_args(arguments)
    _, waitress = (require(name, "serve", "cutorch serve") for name in ("flask", "waitress"))
    if options.host.is_unspecified and not options.allow_host:
        raise InputError("On every address, name the host under which it is reached: --allow-host NAME.")
    if not 0 <= options.port < 2**16:
        raise InputError(f"--port is {options.port}. Give a number up to 65535, or 0 for any free one.")
    import torch

    from cutorch.cli.predict import loaded
    from cutorch.report.printed import Printed
    from cutorch.report.wording import Wording
    from cutorch.serving.app import LARGEST, application
    from cutorch.storage.runs import read_config

    with console.plain_warnings():
        model = loaded(options.model, options.config)
    config = read_config(Path(options.config)) if options.config else {}
    report, unit = config.get("report") or {}, (config.get("data") or {}).get("time_unit")
    printed = Printed.unchecked(report.get("labels") or {}, model.encoding_, model.coding_)
    words = Wording.of(
        model.coding_, options.time_unit or unit, options.outcome or report.get("outcome"), printed
    )
    app = application(
        model, words, ["localhost", str(options.host), *options.allow_host], report.get("primary")
    )
    torch.set_num_threads(1)  # More only slow one patient down.
    logging.getLogger("waitress").setLevel(logging.ERROR)
    # A body stays in memory, since it is refused before it would be written to a temporary file.
    limits = {"max_request_body_size": LARGEST, "inbuf_overflow": 2 * LARGEST}
    server = waitress.create_server(app, host=str(options.host), port=options.port, **limits)
    if not options.host.is_loopback:
        print("Warning: it has no login and no encryption. Keep it behind a proxy that has.", file=sys.stderr)
    print(f"Serving on http://{options.host}:{server.effective_port}/ until Ctrl-C.", flush=True)
    server.run()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "cutorch serve",
        description="Show one patient's risks and effects on a page, and at /api/predict. Nothing is stored.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("model", metavar="MODEL", help="a run's model.ckpt")
    add(
        "--config",
        metavar="YAML",
        help="the run's config.yaml: its labels and units, and any module of your own",
    )
    add("--time-unit", metavar="WORD", help="such as years")
    add("--outcome", metavar="NAME", help="the event's name, such as death")
    add(
        "--host",
        type=ipaddress.IPv4Address,
        default=LOOPBACK,
        metavar="ADDRESS",
        help=f"(default: {LOOPBACK})",
    )
    add("--port", type=int, default=8000, help="(default: 8000)")
    add("--allow-host", action="append", default=[], metavar="NAME", help="a further name in the Host header")
    return parser
