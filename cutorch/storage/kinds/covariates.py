"""How a cohort was written, and how its covariates are encoded."""

from cutorch.data.category import Category
from cutorch.data.coding import Coding
from cutorch.data.encoding import Encoding
from cutorch.data.numeric import Numeric
from cutorch.storage.tree import Kind, Readers

FORMAT_2 = {
    "category": Kind(Category, "name levels shares missing"),
    "numeric": Kind(Numeric, "name knee origin width mean scale lowest highest missing"),
    "encoding": Kind(Encoding, "covariates unnamed"),
    "coding": Kind(Coding, "causes arms time event treatment censored desirable landmark"),
}

FORMAT_1: Readers = {}
