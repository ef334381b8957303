"""The types of nested numbers, as JAX flattens them."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, TypeVar

import equinox as eqx
from jax.typing import ArrayLike

# What `jnp.asarray` takes: an array, a number, or nested lists of them.
Nested: TypeAlias = ArrayLike | Sequence["Nested"]
# Arrays and numbers, held in modules, tuples, lists and dicts.
Tree: TypeAlias = ArrayLike | eqx.Module | Sequence["Tree"] | Mapping[str, "Tree"] | None
# For a function that returns the structure that it is given.
TreeT = TypeVar("TreeT")
