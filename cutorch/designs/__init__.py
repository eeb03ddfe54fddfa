"""The designs of a study. Each file or folder is one `Part`: how it is read, checked, scored and reported.

`sequences` holds the models that a history and a later start share.
"""

from cutorch.data.design import Design
from cutorch.designs.arms import FixedArms, SeveralArms
from cutorch.designs.deviation import Deviation
from cutorch.designs.entry import DelayedEntry
from cutorch.designs.first_event import FirstEvent
from cutorch.designs.history import TimeVarying
from cutorch.designs.incomplete import Incomplete
from cutorch.designs.landmark import Landmark
from cutorch.designs.later_start import LaterStart
from cutorch.designs.recurrent import Recurrent
from cutorch.designs.sites import Sites

EVERY = Design(
    (
        FirstEvent(),
        FixedArms(),
        SeveralArms(),
        Deviation(),
        DelayedEntry(),
        Landmark(),
        TimeVarying(),
        LaterStart(),
        Recurrent(),
        Sites(),
        Incomplete(),
    )
)
