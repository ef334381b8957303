"""Cutting a traced program into pieces that compile side by side, each optimised only if that pays.

Most steps of a hedge act on a few numbers. Optimising those takes seconds and saves microseconds.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

from jax.extend.core import Jaxpr, JaxprEqn, Var, jaxprs_in_params

from jaxhedge.runtime.jaxprs import Traced, entries, inner_steps, variables

_HOT = 2000  # The entries that a step must handle in one run to be worth optimising
_HEAVY = 2**21
_MOSTLY = 0.2  # With this share of hot steps, cutting saves little compiling and slows every run.
_TURNS = 32  # A guess, for a loop that does not say
# In steps. Each piece costs a dispatch on every call, and the compiler is slower than linear in its length.
_SHORTEST, _LONGEST = 200, 1500
# Many steps share a body, and each is asked about often.
_MOST_WORK: WeakKeyDictionary[Jaxpr, int] = WeakKeyDictionary()


class Piece(NamedTuple):
    function: Traced
    hot: bool

    @property
    def is_heavy(self) -> bool:
        """Whether it runs for so long, as a simulation does, that the slowest compiling pays."""
        return _most_work(self.function.code) >= _HEAVY


def cut(whole: Traced) -> list[Piece]:
    """In running order. The last gives any result that no step makes, such as a constant."""
    groups = list(_groups(whole.code.eqns)) or [(False, [])]
    hot_steps = [step for hot, steps in groups if hot for step in steps if _work(step) >= _HOT]
    if not Piece(whole, hot=True).is_heavy and len(hot_steps) > _MOSTLY * len(whole.code.eqns):
        groups = [(True, whole.code.eqns)]
    made = {each for step in whole.code.eqns for each in step.outvars}
    unmade = [each for each in whole.code.outvars if not isinstance(each, Var) or each not in made]
    needed, pieces = set(variables(whole.code.outvars)), []
    for hot, steps in reversed(groups):
        own = dict.fromkeys(each for step in steps for each in step.outvars)
        read = dict.fromkeys(variables([*(each for step in steps for each in step.invars), *unmade]))
        inputs = [each for each in read if each not in own and each not in whole.constants]
        pieces.append(
            Piece(whole.part(inputs, steps, [*(each for each in own if each in needed), *unmade]), hot)
        )
        needed.update(inputs)
        unmade = []
    return pieces[::-1]


def length(step: JaxprEqn) -> int:
    return 1 + sum(map(length, inner_steps(step)))


def _groups(steps: list[JaxprEqn]) -> Iterator[tuple[bool, list[JaxprEqn]]]:
    layers = [(hot or sum(map(length, layer)) < _SHORTEST, layer) for hot, layer in _layers(steps)]
    for hot, alike in itertools.groupby(layers, key=lambda layer: layer[0]):
        joined = [step for _, layer in alike for step in layer]
        # A hot group stays whole, since a cut would put a large array through memory.
        for part in [joined] if hot else _even_parts(joined):
            yield hot, part


def _layers(steps: list[JaxprEqn]) -> list[tuple[bool, list[JaxprEqn]]]:
    """Hot and cold layers in turn, as few as may be. Each step goes as late as it can, beside its users."""
    depths: dict[Var, int] = {}
    layers: dict[int, list[JaxprEqn]] = {}
    for step in reversed(steps):
        depth = max((depths.get(each, 0) for each in step.outvars), default=0)
        depth += depth % 2 != (_work(step) >= _HOT)
        layers.setdefault(depth, []).append(step)
        for each in variables(step.invars):
            depths[each] = max(depths.get(each, 0), depth)
    return [(depth % 2 == 1, layers[depth][::-1]) for depth in sorted(layers, reverse=True)]


def _even_parts(steps: list[JaxprEqn]) -> Iterator[list[JaxprEqn]]:
    ends = list(itertools.accumulate(map(length, steps)))
    count = -(-ends[-1] // _LONGEST)
    numbered = zip(((end - 1) * count // ends[-1] for end in ends), steps, strict=True)
    for _, part in itertools.groupby(numbered, key=lambda item: item[0]):
        yield [step for _, step in part]


def _work(step: JaxprEqn) -> int:
    """The most entries that the step, or one inside it, handles in a run."""
    turns = _TURNS if step.primitive.name == "while" else step.params.get("length", 1)
    inner = turns * max(map(_most_work, jaxprs_in_params(step.params)), default=0)
    return max(inner, *map(entries, (*step.invars, *step.outvars)), 0)


def _most_work(code: Jaxpr) -> int:
    if code not in _MOST_WORK:
        _MOST_WORK[code] = max(map(_work, code.eqns), default=0)
    return _MOST_WORK[code]
