import jax
import numpy as np
import pytest

import jaxhedge as jh
from tests.calendars import DATES, DOWN_AND_IN, STRIKES, UNWIND, gbm, held, unwound

CALL, LADDER = jh.Call(100.0), jh.Ladder(STRIKES, maturity=DATES)
MANY = np.arange(1, 102) / 101


def dated(claim=CALL, instruments=LADDER, model=None, **terms):
    return jh.hedge(model or gbm(), claim, instruments, maturity=1.0, **terms)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jh.Horizon(at=0.0), "horizon must be positive"),
        (lambda: dated(horizon=0.25), "horizon must be like"),
        (lambda: dated(horizon=UNWIND), "no claim has a barrier"),
        (lambda: dated(DOWN_AND_IN, model=gbm(spot=89.0), horizon=UNWIND), "is already crossed"),
        (lambda: dated(DOWN_AND_IN, horizon=jh.Horizon(at=2.0, unwind=True)), "cannot be after"),
        (
            lambda: dated(
                [DOWN_AND_IN, jh.Put(90.0, barrier=jh.Barrier("up-and-out", 120.0))], horizon=UNWIND
            ),
            "claims have several",
        ),
        (
            lambda: dated(instruments=jh.Ladder(np.arange(1.0, 2502), maturity=DATES)),
            "limit across dates is 5,000",
        ),
        (lambda: dated(instruments=jh.Ladder([100.0], maturity=MANY)), "expiries, and the limit is 100"),
        (lambda: dated(limits=jh.Limits(floor=0.0)), "floor .* has no meaning across dates"),
        (lambda: dated(limits=jh.Limits(max_shortfall=1.0)), "max_shortfall .* has no meaning across dates"),
        (lambda: dated(instruments=jh.Strip(), horizon=jh.Horizon(at=0.5)), "A strip has one date"),
        (lambda: dated(engine="fourier"), "does not apply across dates"),
        (lambda: held().profile(100.0), "no one payoff"),
    ],
)
def test_what_cannot_be_hedged_is_refused_with_its_cause(call, message):
    with pytest.raises(jh.InputError, match=message):
        call()


def test_options_are_ordered_by_table_then_maturity_then_strike():
    hedge = held(instruments=[jh.Ladder([90.0], maturity=0.5), jh.Ladder([105.0, 110.0], maturity=DATES)])
    assert hedge.to_frame()[["maturity", "strike"]].to_numpy().tolist() == [
        [0.5, 90], [0.25, 105], [0.25, 110], [0.5, 105], [0.5, 110],
    ]  # fmt: skip
    assert hedge.forward_maturities.tolist() == [0.25, 0.5]


def test_only_the_first_forward_that_lasts_until_the_horizon_is_held():
    assert (held(at=0.2).forwards != 0).tolist() == [True, False]
    assert (held(at=0.3).forwards != 0).tolist() == [True, True]


def test_a_batch_is_its_hedges_one_by_one():
    vols = np.array([0.15, 0.2, 0.3])
    batch = jax.jit(jax.vmap(lambda vol: held(gbm(vol=vol))))(vols)
    for name in ("rmse", "cost"):
        singly = [getattr(held(gbm(vol=vol)), name) for vol in vols]
        np.testing.assert_allclose(getattr(batch, name), singly, rtol=1e-6)


def test_gradients_in_the_model_the_barrier_and_a_date_match_differences():
    def error(point):
        vol, level, date = point
        claim = jh.Call(100.0, barrier=jh.Barrier("up-and-out", level))
        tables = [jh.Ladder([100.0, 120.0]), jh.Ladder([120.0], maturity=date)]
        return dated(claim, tables, gbm(vol=vol), horizon=UNWIND).rmse

    point, both = np.array([0.2, 121.0, 0.6]), jax.jit(jax.value_and_grad(error))
    differences = [(both(point + step)[0] - both(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(both(point)[1], differences, rtol=1e-6)
    assert both(point)[0] == pytest.approx(float(error(point)), rel=1e-9)


def test_the_simulated_gradient_counts_the_chance_of_a_hit():
    exact = float(unwound(gbm(vol=0.2001)).claim_mean - unwound(gbm(vol=0.1999)).claim_mean) / 0.0002
    slope = jax.jit(
        jax.grad(lambda vol, engine: unwound(gbm(vol=vol), engine=engine).claim_mean),
        compiler_options={"xla_backend_optimization_level": 2},  # It runs for longer than it compiles.
    )
    slopes = np.array([slope(0.2, jh.MonteCarlo(paths=2**15, seed=seed)) for seed in range(64)])
    assert abs(slopes.mean() - exact) < 3 * slopes.std(ddof=1) / 8 < 0.01 * exact


@pytest.mark.parametrize("engine", ["gaussian", jh.MonteCarlo(paths=2**12)], ids=["exact", "simulated"])
def test_the_program_lowers_for_cuda(engine):
    program = jax.jit(lambda vol: unwound(gbm(vol=vol), engine=engine).weights)
    assert jax.export.export(program, platforms=["cuda"])(0.2).platforms == ("cuda",)


@pytest.mark.parametrize("other", [jh.LETF(2), jh.LETF(3, fee=0.01), jh.LETF(3, tracking=0.01)])
def test_barriers_on_different_funds_cannot_be_unwound_together(other):
    claims = [jh.Call(1.0, on=on, barrier=jh.Barrier("down-and-out", 0.8)) for on in (jh.LETF(3), other)]
    with pytest.raises(jh.InputError, match="one barrier"):
        unwound(claim=claims)
