import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxhedge.presentation.description import Column
from jaxhedge.presentation.formats import aligned, evenly, number, percent, rounded
from jaxhedge.presentation.page.render import written


def on_a_page(values):
    return written(Column("", values)).cells


@given(st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300))
def test_a_printed_number_reads_back(value):
    for text in (number(value), rounded(value), aligned([value])[0], on_a_page([value])[0]):
        assert float(text.replace(",", "").replace("−", "-")) == pytest.approx(value, rel=6e-3, abs=0)


def test_columns_and_shares():
    assert on_a_page([1234.5678, -1e-9, None]) == ["1,234.6", "0.0", "–"]
    assert on_a_page([0.5, 0.75, 1]) == ["0.50", "0.75", "1.00"]
    assert [percent(share) for share in (0.004, 0.5, 0.996)] == ["0.4%", "50%", "99.6%"]


def test_a_column_lines_up_and_hides_no_small_number():
    assert aligned([1234.5, -0.25, None, 1e-9, 0.0]) == ["1,234.50", "-0.25", "-", "1.0e-09", "0.00"]
    assert aligned(np.array([1.0, 20.0]).tolist()) == ["1", "20"]


@given(st.integers(1, 10**6), st.integers(2, 100))
def test_a_sample_of_rows_keeps_both_ends_and_repeats_none(size, rows):
    places = evenly(size, rows)
    assert (places[0], places[-1]) == (0, size - 1) and len(set(places)) == len(places) == min(size, rows)
