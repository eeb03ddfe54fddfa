"""Reading notes, pictures, vectors and records: rightly, or with an error that names the rows."""

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image as Pillow
from quick import ROLES, UNBALANCED, quick
from rich_cohorts import Tiny, cohort, only

from cutorch import DataWarning, InputError
from cutorch.core.findings import noting
from cutorch.data import with_records
from cutorch.encoders import Image, Records, Text, Vector
from cutorch.encoders.image import picture_of
from cutorch.encoders.words import words_of
from cutorch.networks.stage import Stage

CPU = torch.device("cpu")
TABLE = cohort(100)


def viewed(encoder, cells):
    """The labelled views, as a table."""
    table = pd.DataFrame({"cell": pd.Series(cells, dtype=object)})
    reader = encoder.learn(table)
    blocks = reader.read(table).views(np.arange(len(table)), CPU)
    return pd.concat(
        [pd.DataFrame(*each) for each in zip(blocks, [None] * 9, reader.labels(), strict=False)], axis=1
    )


def test_a_word_counts_in_its_context_and_a_rare_one_is_not_kept():
    notes = [
        "No heart failure, but diabetes.",
        "Mother had diabetes. Heart failure.",
        "Diabetes was ruled out",
        None,
    ]
    bag = viewed(Text(), [*notes * 5, "Mrs Abernathy has diabetes"])
    columns = ["failure", "no failure", "diabetes", "no diabetes", "family: diabetes"]
    assert bag[columns][:4].to_numpy().tolist() == [
        [0, 1, 1, 0, 0],
        [1, 0, 0, 0, 1],
        [0, 0, 0, 1, 0],
        [0] * 5,
    ]
    assert "abernathy" not in Text().learn(pd.DataFrame([*notes * 5, "Abernathy " * 99])).vocabulary


def test_the_end_of_a_long_note_is_read():
    assert viewed(Text(), ["Well. " * 9000 + "Diabetes."] * 5 + ["Well."])["diabetes"].tolist() == [1] * 5 + [
        0
    ]


def test_one_picture_is_read_alike_in_every_form(tmp_path):
    grey = np.random.default_rng(0).integers(0, 256, (20, 30), np.uint8)
    forms = {"grey.png": grey, "colour.png": np.dstack([grey] * 3), "deep.png": grey.astype(np.uint16) * 257}
    forms |= {"deep.tif": forms["deep.png"], "alpha.png": np.dstack([grey] * 3 + [0 * grey + 255])}
    for name, array in forms.items():
        Pillow.fromarray(array).save(tmp_path / name)
    np.save(tmp_path / "first.npy", np.stack([grey / 255] * 3))
    for cell in (*tmp_path.iterdir(), grey, torch.tensor(grey)[None], Pillow.fromarray(grey)):
        assert picture_of(cell).mean(0) == pytest.approx(grey / 255, abs=1e-6)


def test_the_filters_see_a_spot_alike_wherever_it_is_and_at_any_size_of_file():
    def spot(y, x, size=1):
        picture = np.zeros((64, 64))
        picture[y : y + 4, x : x + 4] = 1
        return np.kron(picture, np.ones((size, size)))

    first, moved, larger, blank = viewed(
        Image(), [spot(25, 25), spot(34, 30), spot(25, 25, 2), np.zeros((64, 64))]
    ).to_numpy()
    assert np.abs(first - moved).max() < 1e-3 and np.linalg.norm(first - larger) < 0.3 * np.linalg.norm(
        first - blank
    )


def records(**columns):
    return pd.DataFrame(
        {"id": [1, 1, 1, 2], "time": [-9, -1, 3, -5], "code": ["I50.1", "i21", "C34", "I50.9"]} | columns
    )


def test_records_join_by_id_and_those_after_baseline_are_dropped_and_counted():
    table = pd.DataFrame({"id": ["2", "3", "1"], "from": "2020-01-11"}, index=[7, 8, 9])
    dates = records().assign(time=lambda d: pd.Timestamp("2020-01-11") + pd.to_timedelta(d.time, "D"))
    for given, start in ((records(), None), (dates, "from")):
        with pytest.warns(DataWarning, match="1 of the 4 records are from after baseline"):
            joined = with_records(table, given, id="id", start=start)
        assert [list(each.code) for each in joined.records] == [["I50.9"], [], ["I50.1", "I21"]]
        assert list(joined.index) == [7, 8, 9]


def test_records_are_seen_by_chapter_by_recency_and_by_their_latest_value():
    ids = np.arange(10).repeat(3)
    given = pd.DataFrame(
        {"id": ids, "time": np.tile([-1, -2, -3], 10) - ids, "code": ["crp", "crp", "I50.1"] * 10}
    )
    given.loc[[2, 5], "code"] = "I21", "I50"
    cells = with_records(
        pd.DataFrame({"id": range(10)}), given.assign(value=np.tile([1, -1, np.nan], 10) * ids), id="id"
    )
    views = viewed(Records(), list(cells.records))
    assert views["I*"].all() and views["I50*"].tolist() == [0] + [1] * 9 and "I21" not in views
    assert (views["I*, recently"].diff()[1:] < 0).all() and (views["CRP, value"].diff()[1:] > 0).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (records(time=[9, 1, 3, 5]), "negative numbers"),
        (records(id=list("wxyz")), "No record belongs"),
        (records().drop(columns="code"), "need the columns"),
        (records(time=pd.Timestamp("2020-01-01")), "with start"),
    ],
)
def test_records_that_cannot_be_used_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        with_records(pd.DataFrame({"id": [1, 2]}), given, id="id")


def spoilt(name, cell):
    return only(TABLE).assign(**{name: [cell if row == 41 else each for row, each in enumerate(TABLE[name])]})


@pytest.mark.parametrize(
    ("name", "encoder", "cell", "message"),
    [
        ("scan", "image", "absent.png", "row: 41.*no file absent.png"),
        ("scan", "image", __file__, "row: 41.*no readable picture"),
        ("scan", "image", np.zeros(9), "row: 41.*grey or a colour"),
        ("scan", "image", np.broadcast_to(0, (9000, 9000)), "row: 41.*over 50,000,000"),
        ("note", "text", "a" * 200_001, "over 200,000 characters in 1 row: 41"),
        ("note", "text", ["a", "list"], "no text in 1 row: 41"),
        ("signal", "vector", np.zeros(5), "4 finite numbers in 1 row: 41"),
        ("signal", Tiny(), np.zeros(5), r"row: 41.*\(5,\)"),
        ("signal", torch.nn.Flatten(0), np.zeros(4), r"shape \(12,\).*\(row, feature\)"),
        ("signal", torch.nn.Linear(9, 2), np.zeros(4), "fails on a batch"),
        ("records", "records", "I50", "with_records"),
        ("note", "prose", "", "Give one of text"),
        ("note", Vector("gene_*"), "", "No column matches"),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_bad_input_is_refused_before_any_training(name, encoder, cell, message, monkeypatch):
    monkeypatch.delattr(Stage, "train")
    with pytest.raises(InputError, match=message):
        quick(encoders={name: encoder}).fit(spoilt(name, cell), **ROLES)


@pytest.mark.filterwarnings("ignore::cutorch.DataWarning")
def test_empty_cells_are_ordinary_missingness(monkeypatch):
    monkeypatch.setattr("cutorch.nuisance.supervision.MOST_STEPS", 5)
    inputs = ["note", "scan", "signal", "records"]
    table = TABLE.assign(**{name: TABLE[name].where(TABLE.index % 4 != at) for at, name in enumerate(inputs)})
    model = quick(encoders={"note": "text", "scan": "image"}).fit(table, **ROLES)
    assert model.predict(table[:2].assign(**dict.fromkeys(inputs))).notna().all(axis=None)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("Ruled\xa0out  gout", "ruled out gout"),
        ("Gout isn’t  present", "gout is not present"),
        ("Doesn't smoke", "does not smoke"),
        ("Cafe\u0301 ﬁbrosis", "café fibrosis"),
    ],
)
def test_a_note_is_read_alike_however_it_was_typed(typed, plain):
    assert words_of(typed) == words_of(plain)


def test_a_picture_on_another_scale_of_intensity_is_refused():
    table = cohort(20)[["scan"]]
    with pytest.raises(InputError, match=r"in 20 rows.*intensities lie far outside"):
        Image().learn(table).read(table * 255)


@UNBALANCED
def test_a_column_with_no_note_at_all_is_warned_of():
    model = quick(encoders={"note": "text"}, head="plugin").fit(only(cohort(100)).assign(note=""), **ROLES)
    assert "'note' is empty in every row" in model.diagnostics().warnings["empty_input"]


@UNBALANCED
@pytest.mark.parametrize(
    ("name", "word"), [("note", "text"), ("scan", "image"), ("signal", "vector"), ("records", "records")]
)
def test_new_rows_that_lack_an_input_which_training_always_had_are_named(name, word, monkeypatch):
    monkeypatch.setattr("cutorch.nuisance.supervision.MOST_STEPS", 5)
    table = only(TABLE, name)
    model = quick(encoders={name: word}, head="plugin").fit(table, **ROLES)
    with pytest.warns(DataWarning, match=f"'{name}' was never empty in training, and is in 1 row: 7"):
        model.predict(table.assign(**{name: table[name].where(table.index != 7)})[5:10])


@UNBALANCED
def test_an_input_that_is_often_empty_is_warned_of_only_if_many_rows_all_lack_it(monkeypatch):
    monkeypatch.setattr("cutorch.nuisance.supervision.MOST_STEPS", 5)
    table = only(TABLE, "note").assign(note=TABLE.note.where(TABLE.index % 4 > 0))
    model = quick(encoders={"note": "text"}, head="plugin").fit(table, **ROLES)
    with noting() as findings:
        model.predict(table[:50])
        model.predict(table[:2].assign(note=""))
    assert "new_values" not in findings.warnings
    with pytest.warns(DataWarning, match="'note' was given .* empty in every row here"):
        model.predict(table[:50].assign(note=""))
