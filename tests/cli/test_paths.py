import pandas as pd

from cutorch.cli.config.inputs import collated
from cutorch.cli.config.tables import with_paths


def test_for_a_module_that_collates_its_cells_only_what_exists_is_taken_for_a_path(tmp_path):
    (tmp_path / "a.npy").touch()
    cells = ["a.npy", "No chest pain. " * 400]
    encoders = {"bag": {"_target_": "a.Module", "collate": {"_target_": "a.batch"}}, "scan": "image"}
    table = pd.DataFrame({"bag": cells, "scan": cells})
    read = with_paths(table, encoders, str(tmp_path / "cohort.csv"), collated(encoders))
    assert read["bag"].tolist() == [str(tmp_path / "a.npy"), cells[1]]
    assert read["scan"].str.startswith(str(tmp_path)).all()
