"""From a command line, through Hydra, to a task that receives a typed config."""

import difflib
import logging
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cutorch.cli import console
from cutorch.cli.config.overrides import AS_SWEEP, for_hydra, from_hydra
from cutorch.cli.config.schema import Shared, Study, Train, keys_of
from cutorch.core.errors import InputError, require

PACKAGE = Path(__file__).parents[1]
# A wheel carries the configs inside the package; a checkout keeps them beside it.
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"
SCHEMAS: dict[str, type[Shared]] = {"train": Train, "check": Train, "study": Study}
# A job's log is its terminal, and may quote patients. So it is kept out of the folder of results.
JOB_LOGS = "hydra.launcher.submitit_folder=.submitit/%j"
OPEN = "???"  # Hydra's mark for a value that must still be given.


def launch(name: str, arguments: Sequence[str], task: Callable[[Any], None]) -> None:
    """Compose a config with the arguments and run `task`: once, or once for each job of a sweep."""
    schema, single, arguments = SCHEMAS[name], [], _with_absolute_config_path(arguments)
    if open_keys := [each.partition("=")[0] for each in arguments if each.endswith(f"={OPEN}")]:
        raise InputError(f"{', '.join(open_keys)} is still {OPEN}. Put your answer in its place.")
    own_config = any(re.match(r"--config-(path|name)|-c[pn]$", each) for each in arguments)

    def job(config: DictConfig) -> None:
        running = HydraConfig.get()
        if running.mode != RunMode.MULTIRUN:
            single.append(config)  # For later: Lightning starts ranks by repeating the untouched sys.argv.
            return
        try:
            task(_for_sweep(_checked(config, schema), running.sweep))
        except InputError as error:  # Hydra goes on with the other jobs, and raises only the first error.
            logging.getLogger("hydra").error("Job %s wrote no effects: %s", running.job.num, error)
            raise

    if any(argument.startswith("hydra/launcher=submitit") for argument in arguments):
        require("hydra_plugins.hydra_submitit_launcher", "cluster", "This launcher")
        # Without AS_SWEEP Hydra ignores the launcher, and trains on the login node.
        arguments = [JOB_LOGS, *arguments, AS_SWEEP]
    try:
        with (
            patch("sys.argv", [f"cutorch {name}", *for_hydra(arguments, schema, own_config)]),
            patch("argparse.ArgumentParser._check_help", create=True),  # Hydra 1.3 fails it on Python 3.14.
            env_override({"HYDRA_FULL_ERROR": "1"}),  # Or Hydra prints a traceback itself, and exits.
            console.progress("hydra", "hydra_plugins"),
        ):
            hydra.main(str(CONF), schema.__name__.lower(), version_base="1.3")(job)()
        configs = [_checked(config, schema) for config in single]
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(f"{_explain(error, schema)} `cutorch {name} --help` lists the settings.") from error
    except ValueError as error:
        if str(error).startswith(("Only one of --", "The --resolve flag")):  # Hydra's own check of its flags.
            raise InputError(f"{error}.") from error
        raise
    for config in configs:
        task(config)


def _with_absolute_config_path(arguments: Sequence[str]) -> list[str]:
    """Hydra would look for a relative one beside this file."""
    words, found = iter(arguments), []
    for word in words:
        flag, _, path = word.partition("=")
        if flag in ("--config-path", "-cp") and (path := path or next(words, "")):
            word = f"--config-path={os.path.abspath(path) if os.path.isdir(path) else path}"
        found.append(word)
    return found


def _checked(config: DictConfig, schema: type[Shared]) -> Any:
    """The config as an instance of `schema`, so that `overwrite=no` is false and not a non-empty string."""
    blank = OmegaConf.structured(schema)
    for frozen in (blank.crossfit, blank.numerics):
        OmegaConf.set_readonly(frozen, False)
    given = from_hydra(OmegaConf.to_container(config))
    for key, kinds in keys_of(schema).items():
        section, _, name = key.rpartition(".")
        owner = given.get(section) if section else given
        value = owner.get(name) if isinstance(owner, dict) else None
        if list in kinds and isinstance(value, str | float | int) and not str(value).startswith("${"):
            owner[name] = [value]  # A list of one needs no brackets.
    return OmegaConf.to_object(OmegaConf.merge(blank, given))


def _for_sweep(config: Shared, sweep: Any) -> Shared:
    if config.trainer.distributed and os.environ.get("SLURM_NTASKS", "1") == "1":
        raise InputError(
            "In a sweep, only Slurm can start the ranks of DDP. Use hydra/launcher=submitit_slurm with a "
            "task for each device, or give each job one device with trainer=gpu or trainer=cpu."
        )
    return replace(config, output_dir=str(Path(sweep.dir, str(sweep.subdir))))


def _explain(error: Exception, schema: type) -> str:
    lines = str(error).splitlines()
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        return f"There is no {group} {option!r}. Choose from {', '.join(error.options)}."
    if unknown := re.match(r"Could not override '(.+?)'", lines[0]):
        key, keys = unknown[1], keys_of(schema)
        if key in keys and key.startswith("data."):
            return f"{key} does not apply to this kind of data. Choose another, such as data=file."
        close = difflib.get_close_matches(key, [*keys, "experiment"], 1)
        close = [each for each in keys if each.endswith(f".{key}")] or close
        return f"There is no setting {key}." + (f" Did you mean {close[0]}?" if close else "")
    if isinstance(error, OmegaConfBaseException):
        key = str(error.full_key).partition("[")[0]
        hint = f" Write a list as {key}=[a,b]." if list in keys_of(schema).get(key, ()) else ""
        return f"The setting {key} cannot be used: {lines[0].rstrip('.')}.{hint}"
    if override := getattr(error, "override", None):
        return f"Cannot read {override!r}. Write key=value with no space around =, and a list as key=[a,b]."
    return " ".join(lines).rstrip(".") + "."
