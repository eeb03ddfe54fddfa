import zipfile
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from tables import NO_FALSE_ALARM, assert_same_cohort, cohort_of, patients, read_chunks, with_cell

from cutorch import InputError
from cutorch.core import limits
from cutorch.data import FileFormat, follow_up, read_table
from cutorch.io import Request, read_pieces

pytestmark = NO_FALSE_ALARM
CLEAN = with_cell(with_cell(patients(60), 3, "age", np.nan), 4, "stage", None)
WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
}


def written(frame, folder, suffix, **options):
    WRITERS[suffix](frame, path := folder / f"données.{suffix}", **options)
    return path


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := folder / "book.xlsx")
    return path


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_cohort_whole_or_in_chunks(tmp_path, suffix):
    path = written(CLEAN, tmp_path, suffix)
    table = read_table(path)
    assert table.index[0] == (4 if suffix == "xlsx" else 1)
    assert_same_cohort(cohort_of(table), cohort_of(CLEAN))
    chunks = list(read_chunks(path, rows=7))
    assert max(map(len, chunks)) == 7
    assert pd.concat(chunks).index.equals(table.index)
    assert_same_cohort(cohort_of(pd.concat(chunks)), cohort_of(CLEAN))


@pytest.mark.parametrize("suffix", WRITERS)
def test_ids_and_dates_survive_every_format(tmp_path, suffix):
    dates = {
        "start": pd.to_datetime(["2020-01-02", "2020-03-04"]),
        "end": pd.to_datetime(["2020-02-01", None]),
    }
    path = written(pd.DataFrame({"id": ["007", "010"], "n": [7.0, 8.0], **dates}), tmp_path, suffix)
    table = read_table(path, text_columns=["id", "n"])
    assert table[["id", "n"]].to_numpy().tolist() == [["007", "7"], ["010", "8"]]
    np.testing.assert_array_equal(follow_up(table, "start", "end", unit="days"), [30, np.nan])


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "sav"])
def test_a_file_with_no_rows_keeps_its_columns(tmp_path, suffix):
    [chunk] = read_chunks(written(CLEAN[["time", "age"]].head(0), tmp_path, suffix))
    assert (len(chunk), list(chunk)) == (0, ["time", "age"])


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "sav", "dta"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix):
    path = written(patients(2000), tmp_path, suffix)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="cannot be read"):
        read_table(path)


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_value_labels_name_the_categories_the_causes_and_the_arms(tmp_path, suffix):
    labels = {
        "event": {0: "No recurrence", 1: "distant", 2: "local"},
        "treatment": {0: "Observation", 1: "Levamisole"},
        "stage": {1: "I", 2: "II", 3: "III"},
        "age": {90: "90 or over", 999: "Unknown"},
    }
    coded = CLEAN.assign(stage=CLEAN.stage.map({"I": 1, "II": 2, "III": 3}), age=CLEAN.age.fillna(999))
    path = written(coded, tmp_path, suffix, variable_value_labels=labels)
    cohort = cohort_of(read_table(path), censored="No recurrence", treated="Levamisole")
    assert_same_cohort(cohort, cohort_of(CLEAN))
    assert (cohort.coding.causes, cohort.coding.arms) == (("distant", "local"), ("Observation", "Levamisole"))
    np.testing.assert_array_equal(read_table(path, FileFormat(value_labels="false")).age, coded.age)


@pytest.mark.parametrize("label", ["Not reported", "NOT_APPLICABLE", "Refuse", "DK/RF", "[Unknown]"])
def test_a_code_whose_label_means_missing_is_missing_unless_it_answers_no(tmp_path, label):
    frame = pd.DataFrame({"age": [61, 999], "drug": [0, 1]})
    labels = {"age": {999: label}, "drug": {0: "Not given", 1: "Given"}}
    table = read_table(written(frame, tmp_path, "sav", variable_value_labels=labels))
    np.testing.assert_array_equal(table.age, [61, np.nan])
    assert table.drug.tolist() == ["Not given", "Given"]


def test_code_0_is_not_censoring_if_its_label_says_otherwise(tmp_path):
    frame = CLEAN.assign(event=CLEAN.event % 2)
    path = written(frame, tmp_path, "sav", variable_value_labels={"event": {0: "Died", 1: "In follow-up"}})
    with pytest.raises(InputError, match="not evident which means censored"):
        cohort_of(read_table(path))


@pytest.mark.parametrize("suffix", ["parquet", "sav"])
def test_the_needed_columns_of_a_table_past_a_limit_are_read(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(limits, "COLUMNS", 2)
    [table] = read_pieces(written(CLEAN, tmp_path, suffix), FileFormat(), Request(needed=["AGE", "time"]))
    pd.testing.assert_frame_equal(table.reset_index(drop=True), CLEAN[["time", "age"]])


def test_an_id_that_parquet_stores_as_a_range_is_a_column(tmp_path):
    path = written(CLEAN.set_axis(pd.RangeIndex(100, 220, 2, name="patient")), tmp_path, "parquet")
    chunks = read_chunks(path, text_columns=["patient"], rows=7)
    assert pd.concat(chunks).patient.tolist() == [str(each) for each in range(100, 220, 2)]
    assert list(read_table(written(CLEAN, tmp_path, "parquet"))) == list(CLEAN)


@pytest.mark.parametrize(
    ("encoding", "town"), [("utf_8", "Köln"), ("latin-1", "KÃ¶ln"), ("mac_roman", "K√∂ln")]
)
def test_pythons_names_of_encodings_serve_for_labelled_files(tmp_path, encoding, town):
    path = written(pd.DataFrame({"town": ["Köln"]}), tmp_path, "sav")
    assert read_table(path, FileFormat(encoding=encoding)).town[1] == town


def test_a_sas_catalog_is_found_in_capitals_and_blamed_for_its_own_damage(tmp_path, monkeypatch):
    about = SimpleNamespace(column_names=["age"], number_rows=1)  # No library writes such a file.
    monkeypatch.setattr(pyreadstat, "read_sas7bdat", lambda *_, **__: (None, about))
    for name in ("TRIAL.SAS7BDAT", "FORMATS.SAS7BCAT"):
        (tmp_path / name).write_bytes(b"damaged")
    with pytest.raises(InputError, match=r"catalog .*FORMATS.SAS7BCAT cannot be read.*value_labels=false"):
        read_table(tmp_path / "TRIAL.SAS7BDAT")


def test_an_opendocument_file_is_read(tmp_path):
    spaces = "".join(
        f' xmlns:{each}="urn:oasis:names:tc:opendocument:xmlns:{each}:1.0"' for each in ("office", "table")
    )
    cells = [
        'office:value-type="string" office:string-value="age"',
        'office:value-type="float" office:value="61"',
    ]
    rows = "".join(f"<table:table-row><table:table-cell {cell}/></table:table-row>" for cell in cells)
    with zipfile.ZipFile(tmp_path / "book.ods", "w") as book:
        sheet = f'<table:table table:name="a">{rows}</table:table>'
        book.writestr("content.xml", f"<office:document-content{spaces}>{sheet}</office:document-content>")
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
    assert read_table(tmp_path / "book.ods").to_dict() == {"age": {2: 61}}


def test_the_sheet_is_the_only_table_or_is_asked_for(tmp_path):
    notes, first, second = [["Read me", "age is in years"]], [["age"], [50]], [["age"], [60]]
    assert read_table(workbook(tmp_path, notes=notes, first=first)).age[2] == 50
    path = workbook(tmp_path, first=first, second=second)
    with pytest.raises(InputError, match=r"'first', 'second'.*data\.sheet="):
        read_table(path)
    assert [read_table(path, FileFormat(sheet=each)).age[2] for each in ("SECOND", "3", 2)] == [60, 60, 50]
    with pytest.raises(InputError, match="no sheet 'third'"):
        read_table(path, FileFormat(sheet="third"))


def test_numbers_stored_as_text_join_the_real_ones(tmp_path):
    table = read_table(workbook(tmp_path, data=[["a", "b"], [1.234, 1.234], ["2,5", "<5"], ["NA", 3]]))
    np.testing.assert_array_equal(table.a, [1.234, 2.5, np.nan])
    assert table.b.tolist() == ["1.234", "<5", "3"]


def test_a_huge_workbook_is_refused_before_it_is_opened(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ100000"] = "age", "stray"
    book.save(path := tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="reaches to cell ZZ100000"):
        read_table(path)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(written(CLEAN, tmp_path, "xlsx"))


@pytest.mark.parametrize(
    ("suffix", "format", "number"),
    [("xpt", "DATE9.", 21_915), ("xpt", "DATETIME20.", 21_915 * 86_400), ("dta", "%td", 21_915),
     ("dta", "%tc", 21_915 * 86_400_000), ("sav", "DATE11", 159_690 * 86_400)],
)  # fmt: skip
def test_dates_are_read_and_a_code_among_them_is_refused(tmp_path, suffix, format, number):
    sound, coded = (pd.DataFrame({"seen": [number, last]}) for last in (np.nan, 99_999_999.0 * number))
    options = {"variable_format": {"seen": format}}
    assert read_table(written(sound, tmp_path, suffix, **options)).seen[1] == pd.Timestamp("2020-01-01")
    with pytest.raises(InputError, match="nothing but dates"):
        read_table(written(coded, tmp_path, suffix, **options))
