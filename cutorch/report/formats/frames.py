"""Every number of a document, unrounded, as pandas tables."""

import numpy as np
import pandas as pd

from cutorch.report.document import Document, Plot, Table


def tables(document: Document) -> dict[str, pd.DataFrame]:
    """Each table under the name of its file; what each figure draws; and the numbers in the sentences."""
    found: dict[str, pd.DataFrame] = {}
    for block in (each for section in document.sections for each in section.blocks):
        if isinstance(block, Table):
            found[block.name] = _marked(_indexed(block.frame()), block.population, document)
        elif isinstance(block, Plot) and block.numbers is not None:
            found[f"{block.name}_figure"] = _marked(block.numbers, block.population, document)
    spoken = [(each.id, *pair) for each in document.sections for pair in each.numbers.items()]
    in_text = pd.DataFrame(spoken, columns=["section", "quantity", "value"]).astype({"value": float})
    whom = document.sections[0].population
    return found | {"in_text": _marked(in_text.set_index(["section", "quantity"]), whom, document)}


def _marked(table: pd.DataFrame, population: str, document: Document) -> pd.DataFrame:
    table = table.copy()
    table.attrs |= {"population": population, "accepted": document.header.accepted}
    return table


def _indexed(frame: pd.DataFrame) -> pd.DataFrame:
    """By its first column, and with NaN in the empty cells, so that a column of numbers is numeric."""
    cells = frame.iloc[:, 1:]
    filled = pd.DataFrame(np.where(cells.isna() | (cells == ""), np.nan, cells), columns=cells.columns)
    return filled.infer_objects().set_axis(pd.Index(frame.iloc[:, 0].tolist(), name=frame.columns[0]))
