"""Options that expire on the day of their quotes. The quotes are generated, and the hours counted by hand."""

import json
import re

import pytest

from jaxhedge.errors import InputError
from jaxhedge.market import read_chain

QUOTES = [("C", 99, 1.1, 1.2), ("P", 99, 0.1, 0.2), ("C", 101, 0.1, 0.2), ("P", 101, 1.1, 1.2)]


@pytest.fixture
def read(tmp_path):
    def read(*, title="", header="", cell="", root="SPXW", days=("260303", "260304"), **options):
        lines = [title, f"symbol,bid,ask{header and ','}{header}"]
        lines += [
            f"{root}{day}{kind}{1000 * strike:08},{bid},{ask}{header and ','}{cell}"
            for day in days
            for kind, strike, bid, ask in QUOTES
        ]
        (tmp_path / "quotes.csv").write_text("\n".join(lines).strip() + "\n")
        return read_chain(tmp_path / "quotes.csv", **{"expiry": f"20{days[0]}"} | options)

    return read


def codes(chain):
    return [notice.code for notice in chain.warnings]


@pytest.mark.parametrize(
    ("file", "hours", "doubted"),
    [
        ({"title": '"Date: March 3, 2026 at 1:30 PM EST"'}, 2.5, False),
        ({"title": "Mar 03 2026 @ 10:00 ET"}, 6, False),
        ({"title": "Quotes as of 2026-03-03 12:15pm CST"}, 2.75, False),
        ({"header": "quote_time", "cell": "2026-03-03T15:00:00Z"}, 6, False),
        ({"header": "quote_time", "cell": "2026-03-03 16:00:00+01:00"}, 6, False),
        ({"header": "quote_time", "cell": "1772550000000"}, 6, False),
        ({"header": "quote_time", "cell": "2026-03-03 15:45"}, 0.25, True),
        ({"header": "quote_date", "cell": "2026-03-03 15:45"}, 0.25, True),
        ({"header": "quote_date,quote_time", "cell": "2026-03-03,09:45:00"}, 6.25, True),
        ({"header": "lastTradeDate", "cell": "2026-03-03 18:00:00+00:00"}, 3, True),
        ({"as_of": "2026-03-03 10:30 ET", "title": "Mar 03 2026 @ 17:00 ET"}, 5.5, False),
        # Summer time, half days, and a monthly index option that settles at the open.
        ({"header": "quote_time", "cell": "2026-07-07T15:00:00Z", "days": ["260707"]}, 5, False),
        ({"as_of": "2026-11-27 10:00 ET", "days": ["261127"]}, 3, False),
        ({"as_of": "2026-12-24 10:00 ET", "days": ["261224"]}, 3, False),
        ({"as_of": "2026-03-20 08:00 ET", "days": ["260320"], "root": "SPX"}, 1.5, False),
        ({"as_of": "2026-06-18 08:00 ET", "days": ["260618"], "root": "SPX"}, 1.5, False),
        ({"as_of": "2026-03-20 08:00 ET", "days": ["260320"]}, 8, False),
        ({"as_of": "2026-03-03 05:00 UTC", "root": "NIFTY"}, 5, False),
    ],
)
def test_the_time_left_runs_from_the_quotes_to_the_settlement(read, file, hours, doubted):
    chain = read(**file)
    assert chain.require_unexpired() == pytest.approx(hours / 8760, rel=1e-12)
    assert ("time-assumed" in codes(chain)) == doubted and "expired" not in codes(chain)


def test_other_expiries_stay_whole_days(read):
    assert read(title="Mar 03 2026 @ 10:00 ET", expiry="2026-03-04").maturity == 1 / 365


def test_vendors_keep_their_own_clocks(tmp_path):
    path = tmp_path / "quotes.json"
    coin = [
        {"instrument_name": f"BTC-3MAR26-{strike}-{kind}", "bid_price": bid / 100, "ask_price": ask / 100}
        | {"creation_timestamp": 1772514000000, "underlying_price": 100}  # 05:00 UTC
        for kind, strike, bid, ask in QUOTES
    ]
    path.write_text(json.dumps({"result": coin}))
    assert read_chain(path).maturity == pytest.approx(3 / 8760)
    cboe = [
        {
            "option": f"SPY260303{kind}{1000 * strike:08}",
            "bid": bid,
            "ask": ask,
            "theo": 1,
            "prev_day_close": 1,
        }
        for kind, strike, bid, ask in QUOTES
    ]
    path.write_text(json.dumps({"timestamp": "2026-03-03 15:00:00", "data": {"options": cboe}}))
    assert read_chain(path).maturity == pytest.approx(6 / 8760)


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ({"title": "Mar 03 2026 @ 16:00 ET"}, "have expired.*16:00 EST.*later expiry, such as 2026-03-04"),
        ({"as_of": "2026-03-05"}, "have expired"),
        ({"header": "quote_time", "cell": "2026-03-04T01:30:00Z"}, "have expired.*20:30 EST"),
        ({"as_of": "2026-03-03 17:00 ET", "days": ["260303"]}, "Give the quotes of a later expiry"),
        ({"as_of": "2026-03-03"}, 'no time of day.*as_of, as in "2026-03-03 10:30 ET"'),
        ({"header": "quote_date", "cell": "2026-03-03 00:00:00"}, "no time of day"),
        ({"header": "quote_time", "cell": "1772514000"}, "no time of day"),
        ({"as_of": "2026-03-03 10:00 CET", "root": "ODAX"}, "ODAX settles is not known.*hours left"),
    ],
)
def test_with_no_time_left_the_error_says_why(read, file, words):
    with pytest.raises(InputError) as error:
        read(**file).require_unexpired()
    assert re.search(words, str(error.value))
