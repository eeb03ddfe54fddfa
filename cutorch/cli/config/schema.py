"""The type of every config key. The defaults are in conf/, and the meanings in the manual."""

from dataclasses import dataclass, field, fields, is_dataclass, make_dataclass
from types import UnionType
from typing import Any, get_args, get_origin

from cutorch.core.settings import CHOICES, CrossFit, Numerics, check_choice
from cutorch.data.roles.table import ROLES, Role

# The metadata of a key that takes a mapping too. OmegaConf has no such union.
TEXT_OR_MAPPING, LIST_OR_MAPPING = {"kinds": (str, dict)}, {"kinds": (list, dict)}


def _field_of(role: Role) -> tuple[str, Any, Any]:
    if role.kind == "codes":
        return role.keyword, Any, field(default=None, metadata=LIST_OR_MAPPING)
    hint: Any = {"labels": list[str], "number": float, "flag": bool}.get(role.kind, str)
    return role.keyword, hint | None, field(default=role.default)


Roles: Any = make_dataclass("Roles", map(_field_of, ROLES.values()))


@dataclass
class Hardware:
    accelerator: str
    devices: Any
    num_nodes: int
    strategy: str
    precision: str

    @property
    def distributed(self) -> bool:
        one = self.devices == 1 or (isinstance(self.devices, list) and len(self.devices) == 1)
        return not one or self.num_nodes != 1 or self.strategy != "auto"


@dataclass
class Data(Roles):
    """The keywords of `fit`, and how to get the table. A file of conf/data/ offers the keys of its source."""

    source: str = "file"
    categorical: list[str] = field(default_factory=list)
    time_unit: str | None = None
    accept: list[str] | None = None
    records: str | None = None

    path: str | None = None
    start: str | None = None
    end: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    value_labels: bool | None = None

    name: str | None = None
    seed: int | None = None
    n: int | None = None
    node_positive: bool | None = None


@dataclass
class Report:
    outcome: Any = field(default=None, metadata=TEXT_OR_MAPPING)
    primary: str | None = None
    subgroups: Any = field(default=None, metadata=LIST_OR_MAPPING)
    export: bool = False
    labels: Any = field(default=None, metadata=TEXT_OR_MAPPING)
    docx: bool = False


@dataclass(kw_only=True)
class Shared:
    head: Any
    hazards: Any
    crossfit: CrossFit = field(default_factory=CrossFit)
    numerics: Numerics = field(default_factory=Numerics)
    trainer: Hardware
    output_dir: str


@dataclass(kw_only=True)
class Train(Shared):
    data: Data
    horizons: list[float] | None
    estimands: list[str] | None
    cut: str
    learner: str
    propensity: Any = field(default=None, metadata=TEXT_OR_MAPPING)
    intervals: bool
    modifiers: list[str] | None = None
    encoders: Any = None
    seed: int
    compare: list[str]
    logger: Any = field(default=None, metadata=TEXT_OR_MAPPING)
    overwrite: bool
    report: Report = field(default_factory=Report)

    def __post_init__(self) -> None:
        named = [(key, getattr(self, key)) for key in CHOICES] + [("learner", each) for each in self.compare]
        for key, choice in named:
            if isinstance(choice, str):
                check_choice("hazard model" if key == "hazards" else key, choice, CHOICES[key])


@dataclass
class Accepting:
    """All that a study takes of the `data` section."""

    accept: list[str] | None = None


@dataclass(kw_only=True)
class Study(Shared):
    data: Accepting = field(default_factory=Accepting)
    settings: list[str]
    replicates: int
    n: int | None
    estimands: list[str] | None
    cuts: list[str]
    learners: list[str]
    shards: int
    shard: int


def keys_of(schema: type, prefix: str = "") -> dict[str, tuple[type, ...]]:
    """Each dotted key with the types that it takes, less any `| None` and any type of element."""
    keys: dict[str, tuple[type, ...]] = {}
    for part in fields(schema):
        kind: Any = get_args(part.type)[0] if isinstance(part.type, UnionType) else part.type
        if isinstance(kind, type) and is_dataclass(kind):
            keys |= keys_of(kind, f"{prefix}{part.name}.")
        else:
            keys[prefix + part.name] = part.metadata.get("kinds", (get_origin(kind) or kind,))
    return keys
