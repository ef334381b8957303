"""A function on arrays of fixed shapes, compiled when first run, and so too its derivatives.

An eager `grad` would have JAX compile the function again in two halves, neither of them in pieces. As a
primitive, a routine runs the code that it has, and adds one program for the derivatives that are asked for.
"""

import contextlib
import functools
import gc
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.tree_util import PyTreeDef
from jaxtyping import Array, ArrayLike

from jaxhedge.core.progress import doing
from jaxhedge.core.trees import Tree
from jaxhedge.runtime import disk_cache
from jaxhedge.runtime.code_space import make_room
from jaxhedge.runtime.executable import Executable
from jaxhedge.runtime.jaxprs import Traced

ItemT = TypeVar("ItemT")
Mask: TypeAlias = tuple[bool, ...]
# Whether what is being traced will run as a routine, and not inside a caller's program. It keys JAX's caches.
STANDALONE = jax.make_user_context(False)


class Signature(NamedTuple):
    """What a routine returns, and the tree in which that belongs."""

    results: list[jax.ShapeDtypeStruct]
    structure: PyTreeDef


class Routine:
    """`function` maps arrays of these shapes to a tree. `identity` tells it from all others, in any process."""

    def __init__(
        self,
        function: Callable[..., Tree],
        shapes: Sequence[jax.ShapeDtypeStruct],
        identity: Callable[[], str | None],
    ) -> None:
        self.function, self.shapes, self.identity = function, list(shapes), functools.cache(identity)
        self.tangent_of: tuple[Routine, Mask] | None = None
        self._executable: Executable | None = None
        self._traced: dict[bool, tuple[Traced, Signature]] = {}
        self._derived: dict[tuple[object, ...], Routine] = {}

    def __call__(self, arguments: Sequence[ArrayLike]) -> list[Array]:
        if self._executable is None:
            make_room()
            self._executable = (self._saved and self._saved[0]) or self._compile()
        return self._executable(arguments)

    @functools.cached_property
    def signature(self) -> Signature:
        return self._saved[1] if self._saved else self._standalone()[1]

    @property
    def is_closed(self) -> bool:
        """False if a user's function closes over a traced value."""
        constants = () if self._saved else self._standalone()[0].constants.values()
        return not any(isinstance(value, jax.core.Tracer) for value in constants)

    def traced(self) -> Traced:
        return self._trace()[0]

    def pushed(self, moving: Mask) -> "Routine":
        """From the arguments and the tangents of the `moving` ones, the tangents of the real results."""

        def push(*arguments: Array) -> list[Array]:
            function, point, tangents = self._restricted(moving, _are_real(self.signature.results), arguments)
            return jax.jvp(function, point, tangents)[1]

        routine = self._derive(("pushed", moving), push, self.shapes + _chosen(self.shapes, moving))
        routine.tangent_of = self, moving
        return routine

    def pulled(self, moving: Mask, wanted: Mask) -> "Routine":
        """From the arguments and the cotangents of the `wanted` results, those of the `moving` arguments.

        Its tree has None where one is always 0.
        """
        shapes = self.shapes + _chosen(self.signature.results, wanted)

        def pull(*arguments: Array) -> tuple[Array, ...]:
            function, point, cotangents = self._restricted(moving, wanted, arguments)
            return jax.vjp(function, *point)[1](list(cotangents))

        def without_zeros(*arguments: Array) -> list[Array | None]:
            traced = Traced.of(pull, *shapes)[0]
            reached = traced.reached([place >= len(self.shapes) for place in range(len(shapes))])
            results = iter(traced.pruned(reached)(*arguments))
            return [next(results) if found else None for found in reached]

        return self._derive(("pulled", moving, wanted), without_zeros, shapes)

    def mapped(self, axes: tuple[int | None, ...], shapes: Sequence[jax.ShapeDtypeStruct]) -> "Routine":
        def batch(*arguments: Array) -> list[Array]:
            return jax.vmap(self.traced().__call__, axes)(*arguments)

        return self._derive(("mapped", axes, tuple(shape.shape for shape in shapes)), batch, shapes)

    def _restricted(
        self, moving: Mask, wanted: Mask, arguments: Sequence[Array]
    ) -> tuple[Callable[..., list[Array]], tuple[Array, ...], tuple[Array, ...]]:
        """The wanted results as a function of the moving arguments, those arguments, and what follows them all."""
        traced, fixed = self.traced().pruned(wanted), arguments[: len(moving)]

        def function(*moved: Array) -> list[Array]:
            return traced(*_merged(moving, moved, fixed))

        return function, tuple(_chosen(fixed, moving)), tuple(arguments[len(moving) :])

    def _derive(
        self, how: tuple[object, ...], function: Callable[..., Tree], shapes: Sequence[jax.ShapeDtypeStruct]
    ) -> "Routine":
        if how not in self._derived:
            self._derived[how] = Routine(function, shapes, lambda: (own := self.identity()) and f"{own}{how}")
        return self._derived[how]

    def _trace(self) -> tuple[Traced, Signature]:
        if STANDALONE.value not in self._traced:
            traced, shapes = Traced.of(self.function, *self.shapes)
            results, structure = jax.tree.flatten(shapes)
            self._traced[STANDALONE.value] = traced, Signature(list(map(shape_of, results)), structure)
        return self._traced[STANDALONE.value]

    def _standalone(self) -> tuple[Traced, Signature]:
        if True in self._traced:
            return self._traced[True]
        with _compiling(), STANDALONE(True), jax.core.eval_context():
            return self._trace()

    @functools.cached_property
    def _saved(self) -> tuple[Executable, Signature] | None:
        if disk_cache.is_on() and (identity := self.identity()) and (data := disk_cache.load(identity)):
            with contextlib.suppress(Exception):  # An entry that will not load is compiled and written anew.
                code, results, layout = pickle.loads(data)
                return Executable.from_bytes(code), Signature(results, jax.tree.structure(layout))
        return None

    def _compile(self) -> Executable:
        traced, signature = self._standalone()
        with _compiling(), STANDALONE(True):
            executable = Executable.of(traced)
        if disk_cache.is_on() and (identity := self.identity()):
            with contextlib.suppress(Exception):  # One that calls back into Python cannot be saved.
                layout = signature.structure.unflatten(range(len(signature.results)))
                disk_cache.save(identity, pickle.dumps((executable.to_bytes(), signature.results, layout)))
        return executable


def shape_of(value: ArrayLike | jax.ShapeDtypeStruct | ShapedArray) -> jax.ShapeDtypeStruct:
    kind = value if isinstance(value, jax.ShapeDtypeStruct | ShapedArray) else jax.typeof(value)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Tracing makes many objects and little garbage, so the collector would only scan them again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with doing("Compiling"):
            yield
    finally:
        if collecting:
            gc.enable()


def _are_real(shapes: Sequence[jax.ShapeDtypeStruct]) -> Mask:
    return tuple(np.issubdtype(shape.dtype, np.inexact) for shape in shapes)


def _chosen(items: Sequence[ItemT], mask: Mask) -> list[ItemT]:
    return [item for item, chosen in zip(items, mask, strict=True) if chosen]


def _merged(mask: Mask, chosen: Sequence[object], others: Sequence[object]) -> list[Any]:
    """`others`, with the next of `chosen` in each place that the mask marks."""
    rest = iter(chosen)
    return [next(rest) if marked else other for marked, other in zip(mask, others, strict=True)]


CALL = Primitive("jaxhedge_routine")
CALL.multiple_results = True
CALL.def_impl(lambda *arguments, routine: routine(arguments))
mlir.register_lowering(CALL, mlir.lower_fun(lambda *arguments, routine: routine.traced()(*arguments)))


@CALL.def_abstract_eval
def _result_types(*_: ShapedArray, routine: Routine) -> list[ShapedArray]:
    # Reverse mode asks this of a tangent routine that it will never run, and so should not trace.
    results = (routine.tangent_of[0] if routine.tangent_of else routine).signature.results
    results = _chosen(results, _are_real(results)) if routine.tangent_of else results
    return [ShapedArray(each.shape, each.dtype, weak_type=each.weak_type) for each in results]


def _jvp(primals: Sequence[Array], tangents: Sequence[Array], *, routine: Routine) -> tuple[Tree, Tree]:
    results = CALL.bind(*primals, routine=routine)
    moving = tuple(not isinstance(tangent, ad.Zero) for tangent in tangents)
    moved = CALL.bind(*primals, *_chosen(tangents, moving), routine=routine.pushed(moving))
    zeros = [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    return results, _merged(_are_real(routine.signature.results), moved, zeros)


def _transpose(cotangents: Sequence[Array], *arguments: Array, routine: Routine) -> list[Array | None]:
    linear = tuple(map(ad.is_undefined_primal, arguments))
    wanted = tuple(not isinstance(cotangent, ad.Zero) for cotangent in cotangents)
    given = _chosen(cotangents, wanted)
    if not given:
        return [None] * len(arguments)
    if routine.tangent_of is None:  # It is linear in those arguments, so any point will do.
        zeros = [np.zeros(shape.shape, shape.dtype) for shape in _chosen(routine.shapes, linear)]
        point, moving = _merged(linear, zeros, arguments), linear
    else:
        routine, moving = routine.tangent_of
        real = _are_real(routine.signature.results)
        point, wanted = list(arguments[: len(moving)]), tuple(_merged(real, wanted, real))
        moving = tuple(_merged(moving, linear[len(moving) :], moving))
    pulled = routine.pulled(moving, wanted)
    found = pulled.signature.structure.unflatten(CALL.bind(*point, *given, routine=pulled))
    return _merged(linear, found, [None] * len(arguments))


def _batch(arguments: Sequence[Array], axes: Sequence[int | None], *, routine: Routine) -> tuple[Tree, Tree]:
    results = CALL.bind(*arguments, routine=routine.mapped(tuple(axes), list(map(shape_of, arguments))))
    return results, [0] * len(results)


ad.primitive_jvps[CALL] = _jvp
ad.primitive_transposes[CALL] = _transpose
batching.primitive_batchers[CALL] = _batch
