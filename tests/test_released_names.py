"""Every name that was ever released still imports from the same place, and takes the same arguments.

`tests/reference/released_names.json` only ever grows. Run this file to add what is public today.
"""

import importlib
import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import pytest

RECORD = Path(__file__).parent / "reference" / "released_names.json"
MODULES = [
    "analysis",
    "data",
    "datasets",
    "encoders",
    "heads",
    "lightning",
    "metrics",
    "nuisance",
    "report",
    "transforms",
]
# Of these only the constructors and fields are public; of the others the methods too.
SETTINGS = (
    "cutorch.encoders",
    "cutorch.heads",
    "cutorch.nuisance:HazardNetwork",
    "cutorch.nuisance:DeepHit",
    "cutorch.nuisance:Logistic",
)
# The user gets these, and never builds one.
ANSWERS = ("Analysis", "Diagnostics", "Rule", "Simulation")
RELEASED = json.loads(RECORD.read_text()) if RECORD.exists() else {}


def default(value):
    """An object's repr changes with each field that it gains, so only a plain default is spelled out."""
    plain = value == () or isinstance(value, str | int | float | None)
    return "" if value is inspect.Parameter.empty else f"={value!r}" if plain else "=..."


def parameters(value):
    """Each as "name", "name=default" or, if it cannot be given by position, "*name=default"."""
    return [
        "*" * (each.kind >= each.VAR_POSITIONAL) + name + default(each.default)
        for name, each in inspect.signature(value).parameters.items()
    ]


def public():
    found = {}
    for module in map(importlib.import_module, ["cutorch", *(f"cutorch.{name}" for name in MODULES)]):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}:{name}"
            found[path] = {}
            if inspect.isclass(value):
                if issubclass(value, Exception):
                    continue
                found[path]["fields"] = [
                    each for each in getattr(value, "__dataclass_fields__", ()) if each[0] != "_"
                ]
                for method, each in () if path.startswith(SETTINGS) else vars(value).items():
                    own = inspect.isfunction(each) or isinstance(each, classmethod)
                    if own and method[0] != "_" and name not in ("HazardData", "EffectModule"):
                        found[f"{path}.{method}"] = {"parameters": parameters(getattr(value, method))}
            if callable(value) and name not in (*ANSWERS, "HazardModel", "EffectModule"):
                found[path]["parameters"] = parameters(value)
    return found


def breaks(released, now):
    """What a call that worked with the `released` parameters could now trip on."""
    now = [
        name if (name := each.split("=")[0]) in released else each for each in now
    ]  # It may gain a default.
    by_position = [each for each in released if each[0] != "*"]
    problems = [] if now[: len(by_position)] == by_position else ["the order"]
    problems += [each for each in released if each not in now and each.lstrip("*") not in now]
    return problems + [each for each in now if "=" not in each and each not in released]


@pytest.mark.parametrize("path", RELEASED)
def test_it_is_still_there(path):
    value, record = resolve_name(path), RELEASED[path]
    assert set(record.get("fields", ())) <= set(getattr(value, "__dataclass_fields__", ()))
    if "parameters" in record:
        assert breaks(record["parameters"], parameters(value)) == []


def test_a_lost_moved_changed_or_newly_required_parameter_is_a_break():
    released = ["a", "b=1", "*c=2"]
    assert not breaks(released, ["a", "b=1", "d=0", "*c=2"])
    assert not breaks(released, ["a=0", "b=1", "*c=2"])
    for now in (["a", "b=1"], ["a", "d=0", "b=1", "*c=2"], ["a", "b=1", "*c=3"], [*released, "*d"]):
        assert breaks(released, now)


if __name__ == "__main__":
    entries = [f"{json.dumps(path)}: {json.dumps(record)}" for path, record in (RELEASED | public()).items()]
    RECORD.write_text("{\n" + ",\n".join(entries) + "\n}\n")
