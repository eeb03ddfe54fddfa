from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tables import QUICK

from cutorch import InputError
from cutorch.data import follow_up

EVIDENT = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %B %Y", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%a, %d %b %Y"]
EVIDENT += ["%Y-%m-%dT00:00:00Z", "%d%b%Y:00:00:00"]
OPEN = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m-%d-%y", "%m/%d/%Y 12:00 AM"]
DATES = st.dates(date(1970, 1, 1), date(2060, 1, 1))


def days(start, end, **options):
    return follow_up(
        pd.DataFrame({"start": start, "end": end}), "start", "END", unit="days", **options
    ).tolist()


@settings(QUICK, max_examples=200)
@given(st.lists(st.tuples(DATES, DATES), min_size=1, max_size=3), st.sampled_from(EVIDENT + OPEN))
def test_any_usual_spelling_is_read_rightly_or_asked_about(pairs, spelling):
    columns = [[each.strftime(spelling) for each in column] for column in zip(*pairs, strict=True)]
    try:
        found = days(*columns)
    except InputError as error:
        assert spelling in OPEN
        assert "data.dayfirst" in str(error)
        found = days(*columns, dayfirst=spelling.startswith("%d"))
    assert found == [(end - start).days for start, end in pairs]


def test_day_and_month_are_never_guessed():
    with pytest.raises(InputError, match=r"ambiguous in column 'start', row 0 \('01/02/2024'\)"):
        days(["01/02/2024"], ["01/03/2024"])
    assert days(["01/02/2024"], ["01/03/2024"], dayfirst=True) == [29]
    assert days(["01/02/2024"], ["01/03/2024"], dayfirst=False) == [1]


def test_one_date_in_either_column_settles_the_order():
    assert days(["01/02/2024"], ["13/02/2024"]) == [12]


@pytest.mark.parametrize(
    ("start", "options", "message"),
    [
        (["13/01/2024", "01/13/2024"], {}, "not day first in .*row 1.*not month first in .*row 0"),
        (["13/01/2024"], {"dayfirst": False}, "not month first"),
        (["21-03-05"], {}, "day first or year first"),
        (["31/02/2024"], {}, "should hold dates"),
        (["9999-12-31"], {}, "should hold dates"),
        ([2019], {}, "should hold dates"),
        (["3 decades 20"], {}, "should hold dates"),
        (["ongoing"], {}, r"row 0 \('ongoing'\)"),
        ([f"2020-03-0{day}" for day in range(1, 6)] + ["25/03/2020"], {}, "may have swapped"),
    ],
)
def test_dates_that_cannot_be_trusted_are_refused(start, options, message):
    with pytest.raises(InputError, match=message):
        days(start, "2025-01-20", **options)


def test_gaps_clocks_and_zones_are_respected():
    start = pd.to_datetime(["2024-01-01 06:00", None, "2024-01-01 00:00"]).tz_localize("Etc/GMT-6")
    np.testing.assert_allclose(
        days(start, ["2024-01-02 6:00 pm", "2024-01-02", "NA"]), [1.75, np.nan, np.nan]
    )


def test_a_year_has_365_and_a_quarter_days():
    frame = pd.DataFrame({"a": [date(2020, 1, 1)], "b": [20240101]}, index=["p"])
    assert follow_up(frame, "a", "b").to_dict() == {"p": 4}
    assert follow_up(frame, "a", "b", unit="months").to_dict() == {"p": 48}
    with pytest.raises(InputError, match="'fortnights'"):
        follow_up(frame, "a", "b", unit="fortnights")
