import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhedge.runtime.jaxprs import Traced, peak_bytes
from jaxhedge.runtime.tiles import plan_tiles


def point(grid, first, second):
    costly = jnp.sort(jnp.sin(first * grid))  # Wide, and the same for every `second`.
    return costly[::100].sum() * second


@pytest.mark.parametrize("memory", [2**18, 2**30])
def test_tiles_cover_the_grid_once_within_the_bound(memory):
    grid, axes = np.linspace(0, 1, 4096), [np.arange(11.0), np.arange(50.0)]
    tiling = plan_tiles(point, grid, (11, 50), (11, 50), memory, jax.local_devices()[:1])
    assert tiling.size <= memory
    assert tiling.shape[1] == 50 and (tiling.shape[0] < 11) == (memory == 2**18)
    found = np.zeros((11, 50))
    for place, values in tiling.run(grid, axes):
        found[place] += values
    np.testing.assert_allclose(
        found, np.outer(np.sort(np.sin(np.outer(axes[0], grid)))[:, ::100].sum(1), axes[1])
    )


def test_the_footprint_counts_what_is_live_at_once():
    def chain(x):
        return jax.jit(jnp.sin)(jnp.cos(jnp.exp(jnp.outer(x, x)))).sum()

    assert peak_bytes(Traced.of(chain, np.ones(100))[0].code) == 2 * 8 * 100**2
