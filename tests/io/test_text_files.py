import csv
import gzip
import io
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tables import NO_FALSE_ALARM, QUICK, assert_same_cohort, cohort_of, patients, read_chunks, with_cell

from cutorch import DataWarning, InputError
from cutorch.core import limits
from cutorch.data import FileFormat, read_table
from cutorch.io import Request, delimited, read_pieces

pytestmark = NO_FALSE_ALARM
CLEAN = with_cell(patients(60, centre=["Besançon", "Köln, Süd"] * 30), 3, "age", np.nan)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
GERMAN = CLEAN.to_csv(index=False, sep=";", decimal=",", lineterminator="\n")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "données (1).csv"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


HABITS = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    **{mark: CLEAN.to_csv(index=False, na_rep=mark) for mark in ("NA", ".", "NULL", "#N/A")},
    "comments as wide as the table": "#A,B,C,D,E,F,G\n#NUMBER,a,b,c,d,e,f\n#1,1,1,1,1,1,1\n" + TEXT,
    "gzip": gzip.compress(GERMAN.encode("utf-16")),
    "tabs": CLEAN.to_csv(index=False, sep="\t"),
    "semicolons": GERMAN,
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "spaces": CLEAN.to_csv(index=False, sep=" ", na_rep="NA"),
    "spaces and decimal commas": CLEAN.to_csv(index=False, sep=" ", decimal=",", na_rep="."),
    "columns lined up by spaces": "".join(
        " ".join(f"{cell:>14}" for cell in row) + " " * (number % 3) + "\n"
        for number, row in enumerate(
            csv.reader(io.StringIO(TEXT.replace(",,", ",NA,").replace('"Köln, Süd"', '"""Köln, Süd"""')))
        )
    ),
    "spaces after commas, under a title": "A B C D E F G\n" + TEXT.replace(",", ", ").replace(",  ", ", "),
    "windows": TEXT.replace("\n", "\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "title": "Trial 7, second export\n\n" + TEXT,
    "padded title": "Trial 7;;;;;;\nExported:;1.2.2024;;;;;\n;;;;;;\n" + GERMAN,
    "excel's hint": "sep=;\n" + GERMAN,
    "empty rows": TEXT.replace("\n", "\n\n  \n,,,,,,\n"),
    "stray spaces": GERMAN.replace(";", " ;\u00a0"),
    "upper case": TEXT.upper(),
    "separator after each row": GERMAN.replace("\n", ";\n"),
    "separator after each row but the header": GERMAN.replace("\n", ";\n").replace(";\n", "\n", 1),
    "empty first column": "".join(";" + line for line in GERMAN.splitlines(True)),
}


@pytest.mark.parametrize("habit", HABITS)
def test_an_ordinary_file_gives_the_same_cohort_as_a_clean_one(saved, habit):
    cohort = cohort_of(read_table(saved(HABITS[habit])))
    assert_same_cohort(cohort, cohort_of(CLEAN))
    assert [each.lower() for each in cohort.covariates.iloc[:2, -1]] == ["besançon", "köln, süd"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a;b\n1.234,5;1\n2;1", [1234.5, 2]),
        ('a,b\n"1,234.5",1\n2,1', [1234.5, 2]),
        ("a;b\n1 234,5;1\n1\u202f000;1", [1234.5, 1000]),
        ("a;b\n1'234.5;1\n−2;1", [1234.5, -2]),
        ("a;b\n1.234;0,5\n12;1", [1234, 12]),
        ("a\tb\n1.234\t2.345,5", [1234]),
        ("a;b\n1.234;0.5\n12;1", [1.234, 12]),
        ("a;b\n1.234;1\n1.234.567;1", [1234, 1234567]),
        ("a,b\n1.234,1\n12,1", [1.234, 12]),
        ("a;b\n1,5E-03;1\n,5;1", [0.0015, 0.5]),
        ('a\n1\n""\n2\n', [1, np.nan, 2]),
    ],
)
def test_the_file_shows_what_its_points_and_commas_mean(saved, text, values):
    np.testing.assert_array_equal(read_table(saved(text)).a, values)


@pytest.mark.parametrize(
    ("text", "mark"), [("a;b\n1.234;1", "."), ("a\tb\n1,234\t1", ","), ('a,b\n"1,234",1', ",")]
)
def test_a_mark_that_could_be_either_is_asked_about(saved, text, mark):
    with pytest.raises(InputError, match=r"'a' has '1.234' in row 2.*data\.decimal=.*--decimal"):
        read_table(saved(text))
    assert read_table(saved(text), FileFormat(decimal=mark)).a[2] == 1.234
    assert read_table(saved(text), FileFormat(decimal=".,".replace(mark, ""))).a[2] == 1234


def test_a_column_that_does_not_fit_the_files_decimal_mark_stays_as_written(saved):
    for decimal, cells in (("point", ["1,5", 2.5]), ("comma", [1.5, "2.5"])):
        with pytest.warns(DataWarning, match="stays as written"):
            assert read_table(saved("a;b\n1,5;2.5"), FileFormat(decimal=decimal)).loc[2].tolist() == cells


@pytest.mark.parametrize("sites", [3, 9])
@pytest.mark.parametrize(("separator", "decimal", "listing"), [",.,", "\t.,", ";.,", ";,.", ",,."])
def test_a_column_of_lists_or_codes_never_multiplies_another(saved, separator, decimal, listing, sites):
    random = np.random.default_rng(0)
    lists = [listing.join(map(str, random.integers(1, sites + 1, size))) for size in [1, 2] * 200]
    table = pd.DataFrame({"bmi": random.normal(26, 3, 400), "sites": lists})
    path = saved(table.to_csv(index=False, sep=separator, decimal=decimal, float_format="%.3f"))
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            np.testing.assert_allclose(read_table(path).bmi, table.bmi, atol=1e-3)
    except InputError as error:
        assert "Name the decimal mark" in str(error) and (separator, decimal) != (",", ".")


@pytest.mark.parametrize("late", ["0389", "V45", "12345678901234567"])
def test_codes_keep_their_spelling_however_late_they_show_themselves(saved, late):
    table = read_table(saved("icd,n\n" + "+389,1\n" * 3000 + f"{late},2\n"))
    assert table.icd.iloc[[0, -1]].tolist() == ["+389", late] and table.n.dtype == int


def test_the_codes_of_records_are_kept_as_written(saved):
    table = read_table(saved("id,code,test\n007,250.00,Na\n7,NA,K\n"))
    assert table.to_dict("list") == {"id": ["007", "7"], "code": ["250.00", "NA"], "test": ["Na", "K"]}


def test_ids_and_the_answer_none_survive(saved):
    text = "id,long,therapy\n007,12345678901234567891,None\nNA,12345678901234567892,NA\n"
    table = read_table(saved(text), text_columns=["ID"])
    assert table.to_dict("list") == {
        "id": ["007", "NA"],
        "long": ["12345678901234567891", "12345678901234567892"],
        "therapy": ["None", None],
    }


def test_messages_cite_the_row_that_a_spreadsheet_shows(saved):
    text = "Title\n\n" + with_cell(CLEAN, 2, "age", "<5").to_csv(index=False, sep=";", decimal=",")
    with pytest.raises(InputError, match=r"in row 6 \('<5'\)\. "):
        cohort_of(read_table(saved(text)))


def test_row_names_from_r_do_not_shift_the_columns(saved):
    assert read_table(saved('"","a","b"\n"1",5,6\n"2",7,8\n')).columns.tolist() == ["Unnamed: 0", "a", "b"]
    with pytest.warns(DataWarning, match="row name"):
        assert read_table(saved('"a" "b" "c"\n"1" 5 6 0\n"2" 7 8 0\n')).a.tolist() == [5, 7]


def test_another_code_page_is_asked_about(saved):
    path = saved("town,n\nМосква,1\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"data\.encoding="):
        read_table(path)
    assert read_table(path, FileFormat(encoding="cp1251")).town[2] == "Москва"


def test_the_header_row_and_the_separator_can_be_named(saved):
    table = read_table(saved("x:y\n2020:2021\n1:2\n"), FileFormat(separator=":", header_row="2"))
    assert table.to_dict("list") == {"2020": [1], "2021": [2]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1,2\n3,4\n", "no evident row of column names"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "Row 4 .* has 2 cells"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8,5,\n", "Row 4 .* has 4 cells"),
        ("a,b\n1,2,5\n2,3,5\n", "Row 2 .* has 3 cells"),
        ('a,b\n1,"x\n2,y\n3,z\n', "Row 2 .* quote that is not closed"),
        (gzip.compress(TEXT.encode())[:-20], "cut short"),
        (TEXT.encode() + "1,é".encode("cp1252"), "not text in UTF-8"),
        (b"\x89PNG\0\0\0\rIHDR\0\0", "NUL bytes"),
        (b"PK\x03\x04 cut short", "cannot be read as a workbook"),
        (b"PAR1\x15 cut short", "cannot be read as Parquet"),
        (b"$FL2 cut short", "cannot be read"),
        ("id,age\nA,50\nB,61\nTotal,111\n", "Row 4 .* holds totals"),
    ],
    ids=range(13),
)
def test_a_damaged_file_is_refused_with_its_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content))


def test_a_path_that_is_no_file_is_refused(tmp_path):
    for path, message in ((tmp_path, "is a folder"), (tmp_path / "absent.csv", "does not exist")):
        with pytest.raises(InputError, match=message):
            read_table(path)


@pytest.mark.parametrize(
    "setting", [{"encoding": "klingon"}, {"separator": "::"}, {"decimal": ";"}, {"header_row": 0}]
)
def test_an_impossible_format_is_refused(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        FileFormat(**setting)


@pytest.mark.parametrize("limit", ["ROWS", "COLUMNS", "CELLS", "UNPACKED_BYTES", "LINE_LENGTH"])
def test_a_file_past_a_limit_is_refused(saved, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(InputError, match=r"limit|over 5"):
        read_table(saved(gzip.compress(TEXT.encode())))


@pytest.mark.parametrize(
    "text", ["body weight\n70 kg\n81 kg\n", "total cost\n1 234\n5 678\n", "full name\nAda L\n"]
)
def test_spaces_within_the_cells_of_one_column_separate_nothing(saved, text):
    assert read_table(saved(text)).shape[1] == 1


def test_blank_lines_and_broken_cells_are_no_rows(saved, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 10)
    assert len(read_table(saved("Title\n\na,b\n" + '1,"x\ny"\n\n,\n' * 10))) == 10


@pytest.mark.parametrize("limit", ["COLUMNS", "CELLS"])
def test_the_needed_columns_of_a_table_past_a_limit_are_read(saved, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, {"COLUMNS": 2, "CELLS": 130}[limit])
    [table] = read_pieces(saved(TEXT), FileFormat(), Request(needed=["AGE", "time"]))
    pd.testing.assert_frame_equal(table.reset_index(drop=True), CLEAN[["time", "age"]])


def test_codes_keep_their_zeros_and_rows_of_empty_cells_are_noted(saved):
    request = Request(codes=["Code", "dose", "absent"])
    [table] = read_pieces(saved("code;dose;n\n0420;0,5;1\n;;\n\n420;NA;2\n"), FileFormat(), request)
    assert table.to_dict("list") == {"code": ["0420", "420"], "dose": ["0.5", None], "n": [1, 2]}
    assert request.empty_rows == [3]


@settings(QUICK, max_examples=100)
@given(
    st.lists(st.lists(st.text('1. ,"\n\rxé', max_size=3), min_size=3, max_size=3), max_size=8),
    st.integers(1, 30),
    st.booleans(),
)
def test_arrow_and_the_csv_module_give_the_same_rows_wherever_a_block_ends(saved, rows, block, quoted):
    text = io.StringIO(newline="")
    csv.writer(text).writerows(rows) if quoted else text.writelines(",".join(row) + "\n" for row in rows)
    path = saved("a,b,c\n" + text.getvalue())

    def outcome(name, value):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(f"cutorch.io.delimited.{name}", value)
            try:
                return read_table(path, FileFormat(separator=",", header_row=1), ["a", "b", "c"]).to_dict()
            except (InputError, DataWarning) as error:
                return str(error)

    assert outcome("BLOCK", block) == outcome("_Layout._rectangle", lambda *_: None)


def test_a_header_alone_is_a_table_with_no_rows(saved):
    [chunk] = read_chunks(saved(TEXT.splitlines()[0]))
    assert cohort_of(CLEAN).encoding.transform(chunk).shape == (0, 7)


def test_a_chunk_is_read_by_what_only_a_later_one_shows(saved):
    path = saved(("a;b;c\n" + "1.234;1;e\n" * 300 + "0,5;x;é\n").encode("cp1252"))
    assert next(read_chunks(path, rows=10)).iloc[0].tolist() == [1234, "1", "e"]


def test_memory_for_chunks_does_not_grow_with_the_file(saved, monkeypatch):
    monkeypatch.setattr("cutorch.io.text.BLOCK", 2**14)
    monkeypatch.setattr(delimited, "BLOCK", 2**14)
    peaks = []
    for rows in (500, 4000):
        path = saved("a,b\n" + f"1.5,{'x' * 500}\n" * rows)
        tracemalloc.start()
        held = [pa.total_allocated_bytes() for _ in read_chunks(path, rows=200)]
        peaks.append(tracemalloc.get_traced_memory()[1] + max(held))
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@st.composite
def written_tables(draw):
    """A table, and its bytes under some mix of habits."""
    rows, decimal, grouped = draw(st.integers(1, 6)), draw(st.sampled_from(".,")), draw(st.booleans())
    marks = str.maketrans(".,", decimal + draw(st.sampled_from([".,".replace(decimal, ""), " ", "'"])))
    missing, values, cells = draw(st.sampled_from(["", "NA", ".", "#N/A"])), {}, []
    for name in ("âge", "dose (mg)", "n"):
        digits = draw(st.integers(0, 4))
        whole = st.lists(st.integers(-(10**7), 10**7) | st.integers(0, 2000), min_size=rows, max_size=rows)
        values[name] = [each / 10**digits if each % 7 else np.nan for each in draw(whole)]
        spelled = f"{',' * grouped}.{digits}f"
        cells.append(
            [missing if np.isnan(each) else format(each, spelled).translate(marks) for each in values[name]]
        )
    words = st.text("abé ,;\t\"'|", max_size=6).map(lambda text: f"x{text}z")
    values["note"] = draw(st.lists(words, min_size=rows, max_size=rows))
    separator, text = draw(st.sampled_from(",;\t")), io.StringIO(newline="")
    writer = csv.writer(text, delimiter=separator, lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])))
    writer.writerows(draw(st.sampled_from([[], [["Export"], []]])))
    writer.writerows([values, *zip(*cells, values["note"], strict=True)])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return pd.DataFrame(values), text.getvalue().encode(encoding), decimal, separator


@settings(QUICK, max_examples=100)
@given(written_tables(), st.integers(1, 4))
def test_the_reader_is_right_or_asks_and_its_chunks_agree(saved, written, rows):
    expected, content, decimal, separator = written
    # In a comma-separated file, a point with no sign to the contrary is a decimal point.
    layout = FileFormat(decimal=decimal if (separator, decimal) == (",", ",") else None)
    try:
        table = read_table(saved(content), layout)
    except InputError as error:
        assert "Name the decimal mark" in str(error)
        table = read_table(saved(content), layout := FileFormat(decimal=decimal))
    pd.testing.assert_frame_equal(table.reset_index(drop=True), expected, check_dtype=False, check_exact=True)
    pd.testing.assert_frame_equal(pd.concat(read_chunks(saved(content), layout, rows=rows)), table)


@settings(QUICK, max_examples=300)
@given(st.binary(max_size=40) | st.text('ab01.,;\t"\n\r -e', max_size=40))
def test_any_bytes_give_a_table_or_a_message(saved, content):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            assert read_table(saved(content)).shape[1] > 0
        except InputError as error:
            assert "données" in str(error)
