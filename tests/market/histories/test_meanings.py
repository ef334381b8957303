"""What a history's rows mean: their days, their splits and glitches, and whose prices they are."""

import numpy as np
import pandas as pd
import pytest

from jaxhedge.calibration.price_series import as_series
from jaxhedge.errors import InputError
from jaxhedge.market import read_history
from jaxhedge.market.conventions.calendars import days_a_year, filled_days

DAYS = pd.bdate_range("2023-01-02", periods=300, name="Date")
SUNDAYS = pd.bdate_range("2023-01-01", periods=300, freq="C", weekmask="Sun Mon Tue Wed Thu", name="Date")
EVERY_DAY = pd.date_range("2023-01-02", periods=300, name="Date")


def walk(seed=0, daily=0.012):
    return 100 * np.exp(np.cumsum(daily * np.random.default_rng(seed).standard_normal(len(DAYS))))


def table(closes, days=DAYS, **columns):
    return pd.DataFrame({"Close": closes} | {k.replace("_", " "): v for k, v in columns.items()}, index=days)


def on_row(row, value, otherwise=0.0):
    return [value if at == row else otherwise for at in range(len(DAYS))]


def codes(history):
    return [notice.code for notice in history.warnings]


def dates_of(days):
    return days.to_numpy().astype("datetime64[D]")


ZONES = "Europe/London Europe/Berlin Europe/Moscow Asia/Kolkata Asia/Shanghai Asia/Tokyo Australia/Sydney"
ZONES += " Australia/Adelaide Pacific/Auckland America/New_York America/Sao_Paulo"


@pytest.mark.parametrize(
    ("days", "zone", "hour"),
    [(DAYS, zone, 0) for zone in ZONES.split()]
    + [(DAYS, "America/New_York", hour) for hour in (9.5, 16, 19, 20)]
    + [(DAYS, "Europe/London", 16.5), (DAYS, "Asia/Tokyo", 15), (DAYS, "Australia/Sydney", 10)]
    + [(SUNDAYS, "Asia/Riyadh", hour) for hour in (0, 10, 15)]
    + [(SUNDAYS, "Asia/Jerusalem", hour) for hour in (0, 17.5)]
    + [(EVERY_DAY, "UTC", hour) for hour in (0, 8, 16, 23.99)],
)
def test_a_bar_keeps_its_trading_day_in_any_zone(days, zone, hour):
    local = (days + pd.Timedelta(hours=hour)).tz_localize(zone)
    utc = local.tz_convert("UTC")
    spellings = [local, utc, utc.tz_localize(None), utc.as_unit("s").astype("int64"), utc.astype(str)]
    for index in [*spellings, local.tz_convert("America/Chicago")][: 5 + (days is DAYS)]:
        series = pd.Series(walk(), index.rename("time"))
        for history in (as_series(series), read_history(series[::-1])):
            np.testing.assert_array_equal(history.dates, dates_of(days))
            assert not history.warnings


def test_a_local_evening_that_is_midnight_in_utc_keeps_its_day():
    series = pd.Series(walk(), (DAYS + pd.Timedelta(hours=19)).tz_localize("America/Lima"))
    np.testing.assert_array_equal(as_series(series).dates, dates_of(DAYS))


def test_a_filled_weekend_does_not_hide_the_zone():
    series = pd.Series(walk(), DAYS).asfreq("D").ffill().tz_localize("Asia/Tokyo").tz_convert("UTC")
    np.testing.assert_array_equal(as_series(series).dates, dates_of(DAYS))


@pytest.mark.parametrize("seed", range(5))
def test_the_days_in_a_year_survive_gaps_and_stray_rows(seed):
    random, days = np.random.default_rng(seed), pd.date_range("2020-01-01", periods=800)
    for closed, expected in {(5, 6): 252, (4, 5): 252, (5,): 313, (): 365}.items():
        kept = np.isin(days.day_of_week, closed) == (random.random(len(days)) < 0.06)
        assert days_a_year(dates_of(days[kept])) == expected


@pytest.mark.parametrize("days", [DAYS, SUNDAYS])
def test_filled_weekends_and_holidays_are_no_trading_days(days):
    clean = pd.Series(walk(), days).drop(days[10::28])
    filled = clean.asfreq("D").ffill()
    for source in (filled, filled.to_frame("Close")):
        np.testing.assert_array_equal(as_series(source).dates, dates_of(clean.index))


def test_a_close_that_repeats_by_chance_is_a_trading_day():
    closes = walk()
    closes[[5, 52]] = closes[[4, 51]]
    assert not filled_days(dates_of(EVERY_DAY), closes).any()
    assert len(as_series(pd.Series(closes, DAYS).asfreq("D").ffill()).dates) == len(DAYS)


@pytest.mark.parametrize(
    ("name", "stated", "none", "ratio"),
    [
        ("Stock Splits", 1.5, 0.0, 1.5),
        ("splitFactor", 0.1, 1.0, 0.1),
        ("8. split coefficient", 4.0, 1.0, 4),
        ("Splits", "5:4", "", 1.25),
    ],
)
@pytest.mark.parametrize("move", [0.95, 1.0, 1.06])
def test_a_stated_split_is_applied_once(name, stated, none, ratio, move):
    true = walk() * np.where(np.arange(len(DAYS)) < 100, 1, move)
    raw = true * np.where(np.arange(len(DAYS)) < 100, ratio, 1)
    for closes, warnings in ((raw, ["split"]), (true, [])):
        history = read_history(table(closes, **{name: on_row(100, stated, none)})[::-1])
        np.testing.assert_allclose(history.closes, true, rtol=1e-14)
        assert codes(history) == warnings


def test_a_split_in_a_row_of_its_own_or_under_a_ticker(save):
    raw = np.r_[2 * walk()[:100], walk()[100:]]
    text = (
        table(raw, Volume=5).to_csv()
        + f"{DAYS[100]:%Y-%m-%d},2:1 Stock Split\n{DAYS[9]:%Y-%m-%d},0.5 Dividend\n"
    )
    columns = {("Close", "A"): walk(1), ("Close", "B"): raw, ("Stock Splits", "A"): 0.0}
    wide = pd.DataFrame(columns | {("Stock Splits", "B"): on_row(100, 2.0)}, index=DAYS)
    for history in (read_history(save(text)), read_history(wide, column="B")):
        np.testing.assert_allclose(history.closes, walk(), rtol=1e-14)
        assert codes(history) == ["split"]


@pytest.mark.parametrize(("fall", "ratio"), [(0.5, 0.0), (0.75, 2.0), (0.5, 10.0), (0.98, 1.02)])
def test_a_fall_that_is_not_the_stated_split_stays(fall, ratio):
    closes = walk()
    closes[100:] *= fall * closes[99] / closes[100]
    np.testing.assert_array_equal(read_history(table(closes, Stock_Splits=on_row(100, ratio))).closes, closes)


@pytest.mark.parametrize("factor", [100, 0.01])
def test_only_a_lone_close_in_the_wrong_unit_is_mended(factor):
    closes = walk()
    closes[[50, 52, 200]] *= factor
    for source in (table(closes), table(closes)["Close"], closes):
        np.testing.assert_allclose(as_series(source).closes, walk(), rtol=1e-14)
        assert codes(as_series(source)) == ["price-glitch"]
    for rows, scale in ((slice(50, None), factor), (-1, factor), (50, factor**0.5)):
        closes = walk()
        closes[rows] *= scale
        history = read_history(table(closes))
        assert (history.closes == closes).all() and codes(history) == ["split"]


@pytest.mark.parametrize("seed", range(3))
def test_dividends_that_are_folded_in(seed):
    total, paid = walk(seed, 0.008), np.where(np.arange(len(DAYS)) % 30 == 29, 0.03, 0)
    price = total * np.cumprod(1 - paid)
    events = {"Dividends": paid * price, "Stock_Splits": 0.0}
    small = events | {"Dividends": paid}
    folded = [table(total, **events), table(total, **small), table(total, divCash=paid * total)]
    plain = [table(price, **events), table(price, Adj_Close=total, **small), table(total, divCash=paid)]
    plain.append(table(total, Dividends=0.0, Stock_Splits=0.0))
    assert [codes(read_history(frame)) for frame in folded] == [["adjusted-close"]] * 3
    assert not any(read_history(frame).warnings for frame in plain)


@pytest.mark.parametrize(
    ("scale", "warnings"), [(0.99643, ["adjusted-close"]), (1 / 3, []), (1 / 20, []), (1, [])]
)
def test_dividends_show_in_closes_that_leave_the_cents(scale, warnings):
    closes = walk().round(2) * np.where(np.arange(len(DAYS)) < 270, scale, 1)
    closes[:270] = (walk()[:270] / scale).round(2) * scale
    assert codes(read_history(table(closes.astype("float32").astype(float)))) == warnings


@pytest.mark.parametrize("seed", range(3))
def test_returns_are_refused(seed):
    returns = table(walk(seed))["Close"].pct_change()
    for values in (returns, 100 * returns, 1 + returns):
        for source in (values, values.to_frame("SPY"), values.to_numpy()):
            with pytest.raises(InputError, match="returns, not prices"):
                as_series(source)
    pegged, through_zero = 1 + returns / 30, table(walk(seed))["Close"] - walk(seed)[150]
    for values in (pegged, through_zero, walk(seed) / 100):
        as_series(values)


def test_tickers_are_never_merged():
    frame = table(walk(), Symbol=["AA"] * 100 + ["AAP"] * 200)
    assert [notice.code for notice in read_history(frame).warnings] == ["renamed"]
    frame.loc[frame["Symbol"] == "AAP", "Close"] *= 1.3
    for source in (frame, [frame[:100], frame[100:]]):
        with pytest.raises(InputError, match="--column.*AA, AAP"):
            read_history(source)
        assert len(read_history(source, column="AA,AAP")) == 300
    assert len(read_history(frame, column="aa")) == 100
    assert len(read_history(frame.assign(ISIN="US0000000001"))) == 300
    assert len(read_history(frame.rename(columns={"Symbol": "Name"}))) == 300
    assert len(read_history(table(walk()).rename(columns={"Close": "SYM"}))) == 300


def test_bhavcopies(save):
    header = "TradDt,BizDt,Sgmt,ISIN,TckrSymb,SctySrs,XpryDt,StrkPric,OptnTp,OpnPric,ClsPric,LastPric,PrvsClsgPric\n"
    rows = "{0},{0},CM,I1,ABC,BL,,,,1,7,2,3\n{0},{0},CM,I1,ABC,EQ,,,,1,{1},2,3\n{0},{0},CM,I2,ABCD,EQ,,,,1,5,2,3\n"
    files = [save(header + rows.format(f"2031-02-0{day}", 100 + day), f"{day}.csv") for day in (3, 4, 5)]
    assert read_history(files, column="ABC").closes.tolist() == [103, 104, 105]
    with pytest.raises(InputError, match="ABC, ABCD"):
        read_history(files)


@pytest.mark.parametrize("zero", ["0", "1970-01-01", "1899-12-30"])
@pytest.mark.parametrize("row", [0, 7])
def test_a_date_of_zero_is_no_date(zero, row):
    labels = (DAYS.as_unit("s").astype("int64") if zero == "0" else DAYS).astype(str).tolist()
    labels[row] = zero
    series = pd.Series(walk(), pd.Index(labels, name="time").astype(int if zero == "0" else str))
    for history in (as_series(series), read_history(series)):
        np.testing.assert_array_equal(history.dates, np.delete(dates_of(DAYS), row))
        assert codes(history) == ["bad-rows"]
