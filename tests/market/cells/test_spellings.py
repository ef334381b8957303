"""The same chain, saved again in other ways, gives the same result."""

import csv
import gzip
import io
import math
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxhedge.market import read_chain
from jaxhedge.market.cells.dates import given_day
from jaxhedge.market.cells.numerals import BAD, number, numbers
from jaxhedge.market.cells.text_columns import distinct
from jaxhedge.market.sheets.decoding import decode_text
from jaxhedge.market.sheets.packed import PackedCells
from tests.market.generated import AS_OF, DATED, EXPECTED, FAR, NEAR, SPOT, german, quotes_of

FRAME = pd.read_csv(io.StringIO(DATED), parse_dates=["quote_date", "expiration"])
HEAD, *BODY = DATED.splitlines()


def written(**options):
    return FRAME.to_csv(**{"index": False} | options)


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("folder/quotes.csv", text)
    return buffer.getvalue()


SPELLINGS = {
    **{
        codec: f"Société Générale\n{DATED}".encode(codec)
        for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "cp932": f"オプションの気配値一覧表\n{DATED}".encode("cp932"),
    "crlf": DATED.replace("\n", "\r\n"),
    "cr": DATED.replace("\n", "\r"),
    "capitals": DATED.upper(),
    "tabs": written(sep="\t"),
    "bars": written(sep="|"),
    "spaces": written(sep=" "),
    "padded": DATED.replace(",", " , "),
    "declared": "sep=;\n" + written(sep=";"),
    "decimal comma": written(sep=";", decimal=","),
    "quoted decimal comma": written(decimal=","),
    "thousands points": FRAME.astype({"strike": float}).to_csv(
        sep=";", float_format=german, date_format="%d.%m.%Y"
    ),
    "thousands commas": FRAME.astype({"strike": float}).to_csv(float_format="${:,.2f}".format),
    "exponents": written(float_format="%.8E"),
    **{
        form: written(date_format=form)
        for form in ("%m/%d/%Y", "%d/%m/%y", "%d-%b-%y", "%Y%m%d", "%y-%m-%d", "%B %d, %Y")
    },
    "titles": "# Exported: 2019-01-01\nQuotes, by strike\n\nA,B\n" + DATED + "\nSource: generated\n",
    "open quotation mark": '"Quotes\n' + DATED,
    "empty rows": "\n\n,,,,,,\n".join([HEAD, *BODY]),
    "repeated header": "\n".join([HEAD, *BODY[:30], HEAD, *BODY[30:]]),
    "totals": DATED + "Total,,,9,9,9,9\n",
    "reversed": FRAME.iloc[::-1, ::-1].to_csv(index=False),
    "twice": DATED + "\n".join(BODY),
    "gzip": gzip.compress(DATED.encode()),
    "zip": zipped(DATED),
    **{
        f"json {orient}": FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("records", "split", "columns", "index", "table")
    },
}


def check(chain):
    assert quotes_of(chain) == EXPECTED
    assert (chain.as_of, chain.spot, chain.expiries) == (AS_OF, SPOT, (NEAR, FAR))
    assert [notice.code for notice in chain.warnings] == ["multiplier"]  # Nothing names the product.


@pytest.mark.parametrize("name", SPELLINGS)
def test_spelling(save, name):
    check(read_chain(save(SPELLINGS[name]), expiry="2031-09-19"))


def test_frames():
    check(read_chain(FRAME, expiry=pd.Timestamp(FAR)))
    check(read_chain(FRAME.set_index(["expiration", "strike"]), expiry=np.datetime64(FAR)))
    check(read_chain(FRAME.astype({"bid": "float32", "ask": "Float64", "type": "category"}), expiry=FAR))
    check(read_chain([side for _, side in FRAME.groupby("type")], expiry=FAR))
    wide = FRAME.pivot(index=["quote_date", "expiration", "strike", "underlying_price"], columns="type")
    check(read_chain(wide, expiry=FAR))


def test_a_workbook_with_notes_and_a_sheet_for_each_side(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["Generated"]}).to_excel(book, sheet_name="About")
        for (kind, expiry), side in FRAME.groupby(["type", "expiration"]):
            side = side.drop(columns=["type", "expiration"])
            side.to_excel(book, sheet_name=f"{kind}s_{expiry:%Y-%m-%d}", index=False, startrow=2, startcol=1)
    check(read_chain(path, expiry=FAR))


def test_a_file_for_each_side_and_a_windows_path(save):
    paths = [
        save(side.drop(columns="type").to_csv(), f"xyz_{kind}s.csv") for kind, side in FRAME.groupby("type")
    ]
    check(read_chain([paths[0], str(paths[1]).replace("/", "\\")], expiry=FAR))


@pytest.mark.parametrize(
    ("cell", "value"),
    [("1,23,456.5", 123456.5), ("1'234.5", 1234.5), ("1\u00a0234,5", 1234.5), (".01", 0.01), ("(2.5)", -2.5)]
    + [("2.5-", -2.5), ("\u22122", -2), ("１２", 12), ("12,5 €", 12.5), ('="3.5"', 3.5), ("1,234", 1234)]
    + [("1,2,3", BAD), ("1_0", BAD), ("12%", BAD), ("inf", BAD), ("1e999", BAD), ("1.2.3", BAD)],
)
def test_numbers(cell, value):
    assert number(cell) == numbers(np.array([cell], object), ".")[0] == value


@pytest.mark.parametrize("cell", ["", "-", "--", ".", "N/A", "#N/A N/A", "<empty>", "null", "NaN"])
def test_placeholders(cell):
    assert math.isnan(numbers(np.array([cell], object), ".")[0])


@given(st.lists(st.builds("{:.{}f}".format, st.floats(0.001, 1e10), st.integers(0, 9)), min_size=1))
def test_a_column_is_read_to_the_last_bit(cells):
    expected = list(map(float, cells))
    assert numbers(np.array(cells, object), ".").tolist() == expected
    assert numbers(np.array([cell.replace(".", ",") for cell in cells], object), ",").tolist() == expected


@pytest.mark.parametrize(
    "text",
    [
        "19SEP31",
        "Fri Sep 19 2031",
        "September 19th, 2031",
        "19 sept. 2031",
        "2031年9月19日",
        "310919",
        "48110",
    ]
    + ["1947542400", "1947542400000", "2031-09-19T16:00:00-04:00", "9/19/2031 4:00 PM", "Sep19'31"],
)
def test_dates(text):
    assert given_day(text, "expiry", None) == date(2031, 9, 19).toordinal()


@pytest.mark.parametrize(
    ("cells", "strikes"),
    [(["950", "1.050"], [950, 1050]), (["7.125", "100"], [7.125, 100]), (["950", "1,050"], [950, 1050])],
)
def test_a_column_can_show_its_own_thousands(save, cells, strikes):
    text = "type;strike;bid;ask\n" + "".join(f"put;{cell};1.5;1.75\n" for cell in cells)
    assert read_chain(save(text)).quotes.strikes.tolist() == strikes


def test_text():
    assert decode_text("é = 1\r\n".encode("utf-16")) == decode_text("é = 1\r".encode("cp1252")) == "é = 1\n"
    assert decode_text("цена".encode("koi8-r"), encoding="koi8-r") == "цена"


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*',,\n "é1', '"a,b"', '""', "x" * 50])).map("".join).filter(len))
def test_packed_text_is_cut_as_csv_cuts_it(text):
    if (packed := PackedCells.of(text, ",")) is not None:
        expected = [row or [""] for row in csv.reader(io.StringIO(text), skipinitialspace=True)]
        assert [packed.row(row) for row in range(packed.shape[0])] == expected
        for place in range(packed.shape[1]):
            assert packed.column(place, slice(None)).tolist() == [
                "".join(row[place : place + 1]) for row in expected
            ]
    else:
        assert '"' in text


def test_distinct_cells_survive_the_hashs_collisions():
    cells = np.random.default_rng(0).integers(0, 20_000, 40_000).astype(str)
    texts, places = distinct(cells)
    assert texts == list(dict.fromkeys(cells.tolist())) and (np.array(texts)[places] == cells).all()
