"""Linear solves that never hand LAPACK a batch of matrices.

On a CPU, JAX spreads such a batch over its thread pool and waits for it. When each thread of the pool is
already inside one, as with a simulation on every core, none is left to do the work and the program hangs.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxhedge.core.trees import Tree, TreeT


def solve_tridiagonal(diagonal: Array, beside: Array, sides: Float[Array, "rows columns"]) -> Array:
    """The matrix is symmetric, with `beside` above and below its diagonal."""
    above, below = jnp.pad(beside, (0, 1)), jnp.pad(beside, (1, 0))

    def multiply(x: Array) -> Array:
        padded = jnp.pad(x, ((1, 1), (0, 0)))
        return below[:, None] * padded[:-2] + diagonal[:, None] * x + above[:, None] * padded[2:]

    bands = (below, diagonal, above)
    return jax.lax.custom_linear_solve(multiply, sides, lambda _, b: _tridiagonal(bands, b), symmetric=True)


def solve_dense(matrix: Array, sides: Float[Array, "rows *columns"]) -> Array:
    solved = jax.lax.custom_linear_solve(
        lambda x: matrix @ x,
        sides.reshape(len(sides), -1),
        lambda _, b: _dense(matrix, b),
        lambda _, b: _dense(matrix.T, b),
    )
    return solved.reshape(sides.shape)


def lowest_eigenvalue(matrix: Array) -> Array:
    """Of a symmetric matrix. It has no derivative."""
    return jax.custom_batching.sequential_vmap(lambda one: jnp.linalg.eigvalsh(one))(
        jax.lax.stop_gradient(matrix)
    )[0]


def eigenvectors(matrix: Array) -> tuple[Array, Array]:
    """Of a symmetric matrix: its rising eigenvalues, and a column for each. They have no derivative."""
    return jax.custom_batching.sequential_vmap(lambda one: tuple(jnp.linalg.eigh(one)))(
        jax.lax.stop_gradient(matrix)
    )


def _one_matrix_at_a_time(solve: Callable[[TreeT, Array], Array]) -> Callable[[TreeT, Array], Array]:
    wrapped = jax.custom_batching.custom_vmap(solve)

    @wrapped.def_vmap
    def batch(size: int, batched: list[Tree], matrix: TreeT, sides: Array) -> tuple[Array, bool]:
        if not any(jax.tree.leaves(batched[0])):  # One matrix: the batch is more columns.
            solved = wrapped(matrix, jnp.moveaxis(sides, 0, -1).reshape(sides.shape[1], -1))
            return jnp.moveaxis(solved.reshape(*sides.shape[1:], size), -1, 0), True

        def one(index: Array) -> Array:
            return wrapped(
                *jax.tree.map(lambda x, many: x[index] if many else x, [matrix, sides], list(batched))
            )

        return jax.lax.map(one, jnp.arange(size)), True

    return wrapped


@_one_matrix_at_a_time
def _tridiagonal(bands: tuple[Array, Array, Array], sides: Array) -> Array:
    below, diagonal, above = bands
    return jax.lax.linalg.tridiagonal_solve(below, diagonal, above, sides)


_dense = _one_matrix_at_a_time(jnp.linalg.solve)
