from datetime import date

import pandas as pd
import pytest

from jaxhedge.errors import InputError
from jaxhedge.market import inspect_files, read_history
from jaxhedge.market.file_facts import summarise
from tests.market.history_layouts import DAYS, HISTORIES, PRICES, daily


def prices_of(history):
    return list(zip(history.dates.tolist(), history.closes.tolist(), strict=True))


@pytest.mark.parametrize("name", HISTORIES)
def test_every_layout_gives_the_same_closes(save, name):
    history = inspect_files([save(HISTORIES[name])])
    assert prices_of(history) == PRICES
    assert history.warnings == ()


def test_summary(save):
    summary = summarise(read_history(save(HISTORIES["yahoo"])))
    assert (summary["rows"], summary["column"]) == (20, "Close")
    assert summary["first"] == {"date": "2031-02-03", "close": 990}


@pytest.mark.parametrize("column", ["Adj Close", "adj_close", "adjusted", "6"])
def test_another_column(save, column):
    assert read_history(save(HISTORIES["yahoo"]), column=column).closes[0] == 495


def test_frames_workbooks_and_several_files(save, tmp_path):
    frame = read_history(save(HISTORIES["yahoo"])).to_frame()
    frame.to_excel(book := tmp_path / "book.xlsx")
    halves = [save(frame[8:].to_csv(), "late.csv"), save(frame[:12].to_csv(), "early.csv")]
    for source in (frame, frame["close"], frame.tz_localize("Asia/Tokyo").rename_axis(None), book, halves):
        assert prices_of(read_history(source)) == PRICES


@pytest.mark.parametrize(
    "text",
    [
        daily("Price,Close,Close,Open,Open\nTicker,AAA,BBB,AAA,BBB\nDate,,,,", lambda d, x: f"{d},1,{x},2,3"),
        daily("Ticker,AAA,AAA,BBB,BBB\nPrice,Open,Close,Open,Close\nDate,,,,", lambda d, x: f"{d},1,2,3,{x}"),
        daily("Date,AAA,BBB", lambda d, x: f"{d},1,{x}"),
        daily("date,symbol,close", lambda d, x: f"{d},AAA,1\n{d},BBB,{x}"),
    ],
)
def test_several_series_need_a_choice(save, text):
    with pytest.raises(InputError, match="--column.*AAA.*BBB"):
        read_history(save(text))
    assert prices_of(read_history(save(text), column="BBB")) == PRICES


def test_a_frame_of_several_tickers():
    frame = pd.DataFrame({("Close", "AAA"): 1.0, ("Close", "BRK.B"): dict(PRICES)}, index=DAYS)
    assert prices_of(read_history(frame, column="BRK.B")) == PRICES


def test_no_header(save):
    path = save(daily("", lambda d, x: f"{d},1,2,{x}"))
    with pytest.raises(InputError, match="no header.*--columns"):
        inspect_files([path])
    assert prices_of(inspect_files([path], columns="date,open,_,close")) == PRICES


def test_day_and_month(save):
    path = save("Date,Close\n03/02/2031,10\n04/02/2031,11\n05/02/2031,12\n")
    with pytest.raises(InputError, match="03/02/2031.*--day-first"):
        read_history(path)
    assert read_history(path, day_first=True).dates[0] == date(2031, 2, 3)
    assert read_history(path, day_first=False).dates[0] == date(2031, 3, 2)
    with pytest.raises(InputError, match="some dates with the day first"):
        read_history(save("Date,Close\n13/02/2031,10\n02/14/2031,11\n"))


def test_two_digit_years_before_1950(save):
    history = read_history(save("Date,Close\n12/29/49,16.8\n12/30/49,16.7\n1/3/50,16.6\n"))
    assert history.dates.astype(str).tolist() == ["1949-12-29", "1949-12-30", "1950-01-03"]


def test_a_mark_that_may_group_thousands(save):
    path = save("Date;Close\n2031-02-03;1,934\n2031-02-04;1,972\n")
    with pytest.raises(InputError, match="1,934.*--decimal"):
        read_history(path)
    assert read_history(path, decimal=",").closes[0] == 1.934
    assert read_history(path, decimal=".").closes[0] == 1934


@pytest.mark.parametrize(
    ("write", "code", "words"),
    [
        (lambda d, x: f"{d},{x if d < DAYS[9] else x / 4},,", "split", "2031-02-14"),
        (lambda d, x: f"{d},{x if d < DAYS[9] else x / 1.5},,", "split", "2031-02-14"),
        (lambda d, x: f"{d},{-x if d == DAYS[9] else x},,", "non-positive-price", "2031-02-14"),
        (lambda d, x: f"{d},{x},{x - 1},{x + 1}", "high-below-low", "20 days"),
        (lambda d, x: f"{d},{'oops' if d == DAYS[9] else x},,", "bad-rows", "line 11: price 'oops'"),
        (lambda d, x: f"{'oops' if d == DAYS[0] else d},{x},,", "bad-rows", "line 2: 'oops'"),
        (lambda d, x: f"{d} 16:00,{x},,\n{d} 10:00,1,,", "intraday", "last"),
        (lambda d, x: f"{d},{x},," if d.weekday() == 0 else "", "not-daily", "7 days"),
    ],
)
def test_warnings(save, write, code, words):
    (notice,) = read_history(save(daily("Date,Close,High,Low", write))).warnings
    assert notice.code == code and words in notice.message


def test_a_crash_is_not_a_split(save):
    text = daily(
        "Date,Close", lambda d, x: f"{d},{x * (1 + 0.06 * (d.day % 2)) * (1 if d < DAYS[9] else 0.7)}"
    )
    assert read_history(save(text)).warnings == ()


def test_two_prices_for_one_day(save):
    with pytest.raises(InputError, match="different prices.*2031-02-03"):
        read_history(save(daily("Date,Close", lambda d, x: f"{d},{x}\n{d},1")))
