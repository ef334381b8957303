"""Programs that compile in pieces, and that like problems share."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.hedging.hedge import prepare
from jaxhedge.params import replace
from jaxhedge.runtime import pieces
from jaxhedge.runtime.background import in_background
from jaxhedge.runtime.jaxprs import Traced
from jaxhedge.runtime.programs import program
from tests.calibration import generated

WIDE = np.linspace(0, 1, 4000)
POINT = np.array([0.3, 0.7])


def mixed(x, count):
    """Small steps, large ones and small ones again, with a constant and an argument among the results."""
    small = x
    for _ in range(5):
        small = jnp.sin(small) + small[::-1] * count
    large = jnp.exp(WIDE * small[0]).mean() * x
    for _ in range(5):
        large = jnp.cos(large) + small
    return {"value": large, "constant": 2.0, "same": x, "whole": count + 1}


@pytest.fixture
def short_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "_SHORTEST", 4)
    monkeypatch.setattr(pieces, "_LONGEST", 15)


def test_only_the_steps_on_large_arrays_are_optimised(short_pieces):
    cut = pieces.cut(Traced.of(mixed, POINT, 2)[0])
    (hot,) = (piece for piece in cut if piece.hot)
    assert len(cut) > 3 and not hot.is_heavy
    assert {"exp", "sin"} & {step.primitive.name for step in hot.function.code.eqns} == {"exp"}


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        jax.jacfwd,
        jax.jacrev,
        jax.hessian,
        lambda f: jax.jacrev(jax.jacrev(f)),
        lambda f: jax.jit(jax.jacrev(f)),
        lambda f: lambda x: jax.vmap(jax.jacrev(f))(jnp.stack([x, 2 * x])),
        lambda f: lambda x: jax.jit(jax.vjp(f, x)[1])(x),
        lambda f: lambda x: jax.linear_transpose(jax.linearize(f, x)[1], x)(x),
    ],
)
def test_a_program_in_pieces_transforms_as_its_function_does(short_pieces, transform):
    def use(function):
        return lambda x: (
            (found := function(x, 2))["value"] * found["same"] * found["constant"] * found["whole"]
        )

    expected = jax.jit(transform(use(mixed)))(POINT)
    np.testing.assert_allclose(transform(use(program(mixed)))(POINT), expected, rtol=1e-11)


def test_other_strikes_sides_and_parameters_compile_nothing(compilations):
    def hedge(payoff, count, xi, maturity):
        model = jh.Heston(spot=1.0, drift=0.1, v0=0.04, kappa=1.0, theta=0.04, xi=xi, rho=0.0)
        claim, ladder = payoff(1.0, on=jh.LETF(3)), jh.Ladder(np.linspace(0.8, 1.2, count))
        assert len(jh.hedge(model, claim, ladder, maturity=maturity).weights) == count

    hedge(jh.Call, 3, 0.1, 0.25)
    compilations.clear()
    for arguments in [(jh.Put, 5, 0.1, 0.25), (jh.Call, 31, 0.11, 0.25), (jh.Put, 9, 0.09, 0.24)]:
        hedge(*arguments)
    assert compilations == []


def test_a_wide_range_of_heston_models_needs_a_handful_of_programs():
    ranges = {"v0": (0.01, 0.1), "kappa": (1, 5), "theta": (0.02, 0.08), "xi": (0.1, 1), "rho": (-0.9, 0)}
    random, claim, forms = np.random.default_rng(0), jh.Call(1.0, on=jh.LETF(3)), set()
    for _ in range(100):
        model = jh.Heston(spot=1, **{name: random.uniform(*ends) for name, ends in ranges.items()})
        with contextlib.suppress(jh.NoSolutionError):
            problem = prepare(model, claim, jh.Ladder([1.0]), maturity=random.uniform(0.1, 1))
            forms.add(jax.tree.structure(problem.shared()))
    assert 1 < len(forms) <= 5


def test_a_gradient_compiles_once(compilations):
    def error(vol, payoff, strikes):
        return jh.hedge(
            jh.GBM(spot=1, vol=vol), payoff(1.0, on=jh.LETF(2)), jh.Ladder(strikes), maturity=1
        ).rmse

    jax.grad(error)(0.2, jh.Call, [0.9, 1.1])
    compilations.clear()
    slope = jax.grad(error)(0.3, jh.Put, [0.8, 1.2])
    assert compilations == []
    above, below = (error(vol, jh.Put, [0.8, 1.2]) for vol in (0.3 + 1e-6, 0.3 - 1e-6))
    np.testing.assert_allclose(slope, (above - below) / 2e-6, rtol=1e-6)


def test_padded_days_and_a_side_that_is_data_give_the_numbers_of_a_plain_program():
    model = jh.Historical(generated.gbm(0, rows=300))

    def value(vol):
        book = [jh.Put(1.0, on=jh.LETF(2)), jh.Call(float(model.spot), on=jh.Average("arithmetic", 3))]
        engine = jh.MonteCarlo(paths=256)
        return jh.price(replace(model, vol=vol), book, maturity=13 / 252, engine=engine).value.sum()

    both = jax.value_and_grad(value)
    np.testing.assert_allclose(both(0.2), jax.jit(both)(0.2), rtol=1e-5)


def test_work_in_the_background_sees_its_callers_settings():
    def precision():
        return jax.config.jax_default_matmul_precision

    with in_background(precision) as usual, jax.default_matmul_precision("bfloat16"):
        with in_background(precision) as chosen:
            assert chosen() == "bfloat16"
        assert usual() is None
