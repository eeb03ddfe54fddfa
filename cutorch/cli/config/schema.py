"""The type of every config key. The defaults are in conf/, and the meanings in the manual."""

from dataclasses import dataclass, field
from typing import Any

from cutorch.core.settings import CrossFit, Numerics

MAPPING_OR = "kind"  # Marks a key that takes a mapping, or else this type. OmegaConf has no such union.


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
class Data:
    """Each file of conf/data/ offers only those of the optional keys that apply to its source.

    A key that came after the first release has its default here too, for the configs that runs left before.
    """

    source: str
    time: str | None
    event: str
    treatment: str | None
    covariates: list[str] | None
    categorical: list[str]
    id: str | None
    censored: list[str] | None
    treated: str | None
    weights: str | None
    clusters: str | None
    drop_invalid: bool
    time_unit: str | None
    exclude: list[str] | None = None
    missing: Any = field(default=None, metadata={MAPPING_OR: list})
    desirable: Any = field(default=None, metadata={MAPPING_OR: list})
    accept: list[str] | None = None
    arms: list[str] | None = None
    entry: str | None = None
    landmark: float | None = None
    history: str | None = None
    deviation: str | None = None
    records: str | None = None
    treatment_time: str | None = None
    grace: float | None = None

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
    outcome: Any = field(default=None, metadata={MAPPING_OR: str})
    primary: str | None = None
    subgroups: Any = field(default=None, metadata={MAPPING_OR: list})
    export: bool = False
    labels: Any = field(default=None, metadata={MAPPING_OR: str})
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
    propensity: Any = field(default=None, metadata={MAPPING_OR: str})
    intervals: bool
    modifiers: list[str] | None = None
    encoders: Any = None
    seed: int
    compare: list[str]
    logger: str | None
    overwrite: bool
    report: Report = field(default_factory=Report)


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
