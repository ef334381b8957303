import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32
from scipy import special, stats

from jaxhedge.engines.monte_carlo import bits
from jaxhedge.engines.monte_carlo.blocks import SHARES, BlockPlan
from jaxhedge.engines.monte_carlo.draws import _bridge
from jaxhedge.engines.monte_carlo.time_grid import Grid
from jaxhedge.models.fast_math import fast_exp, fast_log

KEY = (jnp.uint32(0x13198A2E), jnp.uint32(0x03707344))


def test_threefry_with_all_its_rounds_is_that_of_jax():
    counters = np.arange(8, dtype=np.uint32) * 123456789
    ours = bits.threefry(KEY, counters[:4], counters[4:], rounds=20)
    np.testing.assert_array_equal(np.concatenate(ours), threefry_2x32(KEY, counters))


def test_sobol_points_are_those_of_scipy_and_stay_stratified_when_scrambled():
    count, dimensions = 1024, bits.SOBOL_DIMENSIONS
    index = np.arange(count, dtype=np.uint32)
    points = bits.sobol(jnp.asarray(index ^ (index >> 1)), dimensions, count)
    plain = sum(((np.asarray(points) >> bit) & 1) / 2.0 ** (bit + 1) for bit in range(32))
    np.testing.assert_array_equal(plain.T, stats.qmc.Sobol(dimensions, scramble=False).random(count))

    scrambled = np.asarray(bits.scramble(points, KEY)).astype(int)
    np.testing.assert_array_equal(np.sort(scrambled >> 22), np.tile(index, (dimensions, 1)))
    assert len(set(zip(scrambled[0] >> 27, scrambled[1] >> 27, strict=True))) == count


def test_normals_invert_the_distribution_function_out_to_the_last_uniform():
    uniforms = bits.as_uniform(jnp.asarray(np.linspace(0, 2**32 - 1, 20001).astype(np.uint32)))
    assert 0 < uniforms[0] < uniforms[-1] < 1
    np.testing.assert_allclose(
        bits.as_normal(uniforms), special.ndtri(np.asarray(uniforms, float)), atol=1e-5
    )


def test_fast_log_is_the_logarithm():
    x = np.exp(np.concatenate([np.linspace(-700, 700, 5001), np.linspace(-1, 1, 5000)]))
    np.testing.assert_allclose(fast_log(x), np.log(x), rtol=1e-15, atol=1e-13)


def test_fast_exp_is_the_exponential():
    x = np.concatenate([np.linspace(-700, 700, 5001), np.linspace(-1, 1, 5000)])
    np.testing.assert_allclose(jax.jit(fast_exp)(x), np.exp(x), rtol=1e-13)
    np.testing.assert_allclose(jax.vmap(jax.grad(jax.grad(fast_exp)))(x), np.exp(x), rtol=1e-13)
    ends = np.array([0.0, -1e4, -np.inf, 1e4, np.inf, np.nan])
    np.testing.assert_array_equal(jax.jit(fast_exp)(ends), [1.0, 0.0, 0.0, np.inf, np.inf, np.nan])


@given(steps=st.integers(1, 500), segments=st.integers(1, 16))
def test_the_bridge_gives_independent_sums_and_one_draw_fixes_the_end(steps, segments):
    edges = np.arange(segments + 1) * steps // segments
    bridge = _bridge(np, edges)
    np.testing.assert_allclose(bridge @ bridge.T, np.diag(np.diff(edges)), atol=1e-4)
    np.testing.assert_allclose(bridge.sum(axis=0)[1:], 0, atol=1e-5)


@given(steps=st.integers(1, 300), fixings=st.lists(st.integers(1, 260), max_size=3))
def test_the_grid_ends_at_maturity_and_hits_every_fixing(steps, fixings):
    grid = Grid.of(steps, fixings)
    assert (grid.times[0], grid.times[-1]) == (0, 1)
    assert np.diff(grid.times).min() > 1e-6 and np.diff(grid.times).max() <= 1 / steps + 1e-12
    for count in fixings:
        np.testing.assert_array_equal(grid.times[grid.places(count)], np.arange(count + 1) / count)


def test_breaks_move_the_nearest_time_but_never_a_fixing():
    moved = Grid.of(8, [2]).through(jnp.array([0.1, 0.5, 0.52, 1.5]))
    assert moved.tolist() == pytest.approx([0, 0.1, 0.25, 0.375, 0.5, 0.52, 0.75, 0.875, 1])


@given(paths=st.integers(64, 2**32), width=st.integers(1, 10**7))
def test_blocks_hold_at_least_the_paths_asked_for_and_few_more(paths, width):
    plan = BlockPlan.of(paths, width)
    assert plan.size % 2 == 0 and plan.size <= 4096
    assert paths <= plan.paths <= 1.04 * paths + 2 * SHARES
