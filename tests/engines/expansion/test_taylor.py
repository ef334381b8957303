"""Taylor-mode autodiff against coefficients found by mpmath's numerical differentiation."""

import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from jaxhedge.engines.expansion.monomials import monomials
from jaxhedge.engines.expansion.taylor import taylor


def three_steps(x, y):
    return jax.lax.scan(lambda z, _: (z * z + y, None), x + 0.5, length=3)[0]


CASES = {
    "exp and log": (
        lambda x, y: jnp.exp(x * y + x) * jnp.log(2 + y),
        lambda x, y: mp.exp(x * y + x) * mp.log(2 + y),
    ),
    "roots": (lambda x, y: jnp.sqrt(0.04 + x) / (3 - y), lambda x, y: mp.sqrt(0.04 + x) / (3 - y)),
    "whole powers at 0": (
        lambda x, y: x**3 + y**2.0 + (x - 2) ** -2,
        lambda x, y: x**3 + y**2 + (x - 2) ** -2,
    ),
    "varying exponent": (lambda x, y: (2 + x) ** (y + 1) + 3**y, lambda x, y: (2 + x) ** (y + 1) + 3**y),
    "tanh and sin": (lambda x, y: jnp.tanh(x + 0.3) * jnp.sin(y), lambda x, y: mp.tanh(x + 0.3) * mp.sin(y)),
    "own rule": (lambda x, y: jax.nn.softplus(x - y), lambda x, y: mp.log(1 + mp.exp(x - y))),
    "no rule": (lambda x, y: jnp.arctan(x + 2 * y + 1), lambda x, y: mp.atan(x + 2 * y + 1)),
    "branches": (
        lambda x, y: jnp.where(x > -1, jnp.maximum(y + 1, 0), 7.0) * jnp.abs(x - 1),
        lambda x, y: (y + 1) * (1 - x),
    ),
    "table": (
        lambda x, y: jnp.interp(x * y + x, jnp.array([-1.0, 1.0, 2.0]), jnp.array([0.0, 4.0, 5.0])),
        lambda x, y: 2 + 2 * (x * y + x),
    ),
    "loop": (three_steps, lambda x, y: (((x + 0.5) ** 2 + y) ** 2 + y) ** 2 + y),
    "matrices": (
        lambda x, y: jnp.array([x, 1 + y]) @ jnp.array([y, x * x]),
        lambda x, y: x * y + (1 + y) * x * x,
    ),
    "constant": (lambda x, y: jnp.asarray(2.0), lambda x, y: mp.mpf(2)),
}


@pytest.mark.parametrize("name", CASES)
def test_coefficients(name):
    ours, theirs = CASES[name]
    basis = monomials(2, 3)
    found = jax.jit(lambda: taylor(lambda z: ours(z[0], z[1]), basis))()
    true = [
        float(mp.diff(theirs, (0, 0), (i, j))) / (math.factorial(i) * math.factorial(j))
        for i, j in basis.powers.tolist()
    ]
    np.testing.assert_allclose(found, true, rtol=1e-11, atol=1e-12)


def test_the_program_grows_slowly_with_the_order():
    def size(order):
        function = lambda z: jnp.sqrt(1 + z[0]) * jnp.exp(z[0] * z[1])  # noqa: E731
        return len(jax.make_jaxpr(lambda: taylor(function, monomials(2, order)))().eqns)

    assert size(10) < 2.5 * size(5)
