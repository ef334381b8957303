"""What `hedge` and `price` return."""

import numpy as np

import jaxhedge as jh
from tests.problems import OTHER_CALL, SEVEN, codes, pair

LADDER = jh.Ladder(SEVEN)


def hedge(instruments=LADDER, **options):
    return jh.hedge(pair(), OTHER_CALL, instruments, maturity=1, **options)


def test_a_result_prints_and_converts():
    h = hedge()
    frame = h.to_frame()
    assert frame["kind"].tolist() == ["put"] * 3 + ["call"] * 4
    np.testing.assert_array_equal(frame["weight"], h.weights)
    assert "0.0876181" in repr(h) and "0.0876181" in h._repr_html_()
    np.testing.assert_allclose(h.profile(1.0), h.bond, atol=1e-15)
    price = jh.price(pair(), OTHER_CALL, maturity=1)
    assert "0.0796557" in repr(price) and price.plot().get_ylabel() == "price"


def test_a_shortfall_of_many_deviations_is_flagged():
    ladder = jh.Ladder([0.3, 0.4, 0.5, 0.9, 1.0, 1.1, 1.2])
    h = hedge(instruments=ladder, limits=jh.Limits(budget_fraction=0.1))
    shortfalls = h.conditional - h.profile(h.strikes)
    np.testing.assert_allclose([h.worst_shortfall, h.worst_shortfall_at], [shortfalls.max(), 0.3], atol=1e-12)
    assert "tail-risk" in codes(h) and "tail-risk" not in codes(hedge())
