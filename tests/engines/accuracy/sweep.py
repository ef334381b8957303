"""Random problems for every model, observable and engine that go together, each held to its stated error.

    python -m tests.engines.accuracy.sweep [--draws N] [--seed N] [--hedges] [MODEL...]

A price is set beside a formula where `truth` has one, and otherwise beside a second engine, as a hedge is.
"""

import argparse
import collections
import functools
import json
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxhedge as jh
from jaxhedge.claims.base import Coordinate, Observable
from jaxhedge.engines.registry import ENGINES
from tests.engines.accuracy import truth

TOLERANCE = 1e-8  # At a spot of 1
STANDARD_ERRORS = 5
LADDER = np.array([-0.8, 0.1, 0.8])  # Standard deviations


class LogReturn(Observable):
    """1 + log(S/S₀): a user's own, with an offset and a link."""

    kind: ClassVar[str] = "log-return"

    def coordinate(self, model, maturity):
        return Coordinate("price", "identity", 1.0)


def elastic(t, x, p):
    return p["vol"] * jnp.exp((p["beta"] - 1) * x[0])


def elastic_drift(t, x, p):
    return -(elastic(t, x, p) ** 2) / 2


HESTON = {"v0": (0.005, 0.3), "kappa": (0.2, 8), "theta": (0.01, 0.2), "xi": (0.1, 2), "rho": [-0.95, 0.3]}
JUMPS = {"jump_rate": (0.05, 40), "jump_mean": [-0.15, 0.05], "jump_vol": (0.002, 0.2)}
CEV = {"vol": (0.05, 1), "beta": [0, 0.98]}
# A tuple is a range that is even in the logarithm.
MODELS = {
    "gbm": (jh.GBM, {"vol": (0.02, 1.2)}),
    "correlated-gbm": (
        lambda spot, vol, other, rho: jh.CorrelatedGBM(spot=[spot, spot], vol=[vol, other], rho=rho),
        {"vol": (0.05, 0.8), "other": (0.05, 0.8), "rho": [-0.99, 0.99]},
    ),
    "heston": (jh.Heston, HESTON),
    "merton": (jh.Merton, {"vol": (0.002, 0.6)} | JUMPS),
    "bates": (jh.Bates, HESTON | JUMPS),
    "cev": (jh.CEV, CEV),
    "sabr": (jh.SABR, {"alpha": (0.08, 0.7), "beta": [0, 0.95], "nu": (0.1, 1.5), "rho": [-0.9, 0.5]}),
    "diffusion": (
        lambda spot, **p: jh.Diffusion(spot=spot, drift=elastic_drift, volatility=elastic, args=p),
        CEV,
    ),
}


class Point(NamedTuple):
    model: dict[str, Any]
    maturity: Any
    deviation: Any  # About that of log S
    distance: Any  # Of the strike, in deviations
    leverage: Any

    def strike(self, scale=1.0, xp=jnp):
        return xp.exp(self.distance * xp.minimum(abs(scale) * self.deviation, 1.0))

    @property
    def variance(self):
        return self.deviation**2 / self.maturity


def draw(name, random):
    def one(ends):
        return np.exp(random.uniform(*np.log(ends))) if isinstance(ends, tuple) else random.uniform(*ends)

    p, maturity = {key: one(ends) for key, ends in MODELS[name][1].items()}, one((0.01, 5))
    rate = truth.variance_swap(maturity, **p) if "v0" in p else p.get("vol", p.get("alpha")) ** 2
    if name == "merton":
        rate += p["jump_rate"] * (p["jump_mean"] ** 2 + p["jump_vol"] ** 2)
    leverage = random.choice([-2.0, -1.0, 2.0, 3.0])
    return Point(p, maturity, np.sqrt(rate * maturity), random.uniform(-2.5, 2.5), leverage)


def claims(name, at):
    """One claim for each observable."""
    level = at.variance * jnp.exp(at.distance / 3)
    listed = {
        "spot": jh.Call(at.strike()),
        "digital": jh.DigitalCall(at.strike()),
        "fund": jh.Put(at.strike(at.leverage), on=jh.LETF(at.leverage)),
        "geometric": jh.Call(at.strike(0.6), on=jh.Average("geometric", 4)),
        "arithmetic": jh.Call(at.strike(0.6), on=jh.Average("arithmetic")),
        "variance put": jh.Put(level, on=jh.Variance()),
    }
    if name not in ("cev", "sabr", "diffusion"):  # Absorption makes these infinite.
        listed["variance swap"] = jh.Forward(0.0, on=jh.Variance())
        listed["volatility swap"] = jh.Forward(0.0, on=jh.Volatility())
        listed["own"] = jh.Forward(0.0, on=LogReturn())
    if name == "correlated-gbm":
        listed["asset"] = jh.Call(at.strike(), on=jh.Asset(1))
    if name == "gbm":
        listed["barrier"] = jh.Call(1.0, barrier=jh.Barrier("down-and-out", jnp.exp(-at.deviation / 2)))
        listed["maximum"] = jh.Forward(0.0, on=jh.Maximum())
    return listed


def formulas(name, at):
    """The prices that have one."""
    p, years, strike, leverage = at.model, at.maturity, at.strike(xp=np), at.leverage
    level, fund_strike, known = at.variance * np.exp(at.distance / 3), at.strike(leverage, np), {}
    if name.endswith("gbm"):
        total = at.deviation**2
        call = functools.partial(truth.black, 1, variance=total)
        # The mean of log S at four dates has 5/8 of its drift and 15/32 of its variance.
        known["geometric"] = truth.black(np.exp(-5 / 64 * total), at.strike(0.6, np), 15 / 32 * total)
        known["fund"] = truth.black(1, fund_strike, leverage**2 * total) - 1 + fund_strike
        known["variance put"], known["volatility swap"] = max(level - at.variance, 0), p["vol"]
        known["asset"] = truth.black(1, strike, p.get("other", 0) ** 2 * years)
        known["barrier"] = truth.down_and_out(1, np.exp(-at.deviation / 2), total)
        known["maximum"] = truth.maximum(total)
    elif name in ("heston", "bates"):
        call = functools.partial(truth.lewis, maturity=years, **p)
        known["variance put"] = truth.variance_put(level, years, **p)
        if name == "heston":
            known["fund"] = truth.heston_fund(fund_strike, years, leverage, **p) - 1 + fund_strike
    elif name == "sabr":
        return {}
    else:
        call = functools.partial(truth.merton if name == "merton" else truth.schroder, maturity=years, **p)
    if name == "merton":
        known["variance put"] = truth.merton_variance_put(level, years, **p)
    if name in ("heston", "merton", "bates"):
        known["geometric"] = truth.lewis(at.strike(0.6, np), years, fixings=4, **p)
        known["volatility swap"] = truth.volatility_swap(years, **p)
    step = 1e-3 * strike * min(at.deviation, p.get("vol", 1) * np.sqrt(years), 0.1)
    calls = [call(strike + n * step) for n in (-2, -1, 1, 2)]
    known["spot"], known["digital"] = call(strike), np.array([-1, 8, -8, 1]) @ calls / (12 * step)
    known["variance swap"] = at.variance
    # A jump J costs the mean of log S exp(J) − 1 − J, where the diffusion would cost it J²/2.
    rate, mean, vol = (p.get(key, 0) for key in JUMPS)
    excess = rate * (np.expm1(mean + vol**2 / 2) - mean - (mean**2 + vol**2) / 2)
    known["own"] = 1 - (at.variance / 2 + excess) * years
    return known


class Outcome(NamedTuple):
    """Figures, and how far the result itself says that they may be off."""

    values: np.ndarray
    error: np.ndarray
    noise: np.ndarray


def engine_for(kind, paths):
    return jh.MonteCarlo(paths=paths) if kind == "monte-carlo" else kind


@functools.cache
def served(name, kind):
    at = draw(name, np.random.default_rng(0))
    model = MODELS[name][0](spot=1.0, **at.model)
    return [key for key, claim in claims(name, at).items() if not ENGINES[kind]().objection(model, (claim,))]


def prices(name, kind, paths, at):
    listed = [claims(name, at)[key] for key in served(name, kind)]
    model = MODELS[name][0](spot=1.0, **at.model)
    found = jh.price(model, listed, maturity=at.maturity, engine=engine_for(kind, paths))
    return Outcome(found.value, found.error, found.standard_error)


def hedge(name, kind, paths, key, at):
    model, ladder = MODELS[name][0](spot=1.0, **at.model), jh.Ladder(jnp.exp(LADDER * at.deviation))
    found = jh.hedge(
        model, claims(name, at)[key], ladder, maturity=at.maturity, engine=engine_for(kind, paths)
    )
    # The error is relative to the claim's moments, so it bounds the squared error, and not its root.
    size = jnp.hypot(found.claim_mean, found.claim_std)
    noise = found.standard_errors
    noises = [0.0, 0.0] if noise is None else [noise.cost, 2 * found.rmse * noise.rmse]
    # A strike that an engine does not resolve leaves it another problem to solve.
    square = jnp.where(found.diagnostics.has(["unresolved-strikes"]), jnp.nan, found.rmse**2)
    # Where no path is paid, the result warns that it knows nothing.
    values = jnp.where(found.diagnostics.has(["unreached-tail"]), jnp.nan, jnp.stack([found.cost, square]))
    return Outcome(values, found.error * size ** np.array([1, 2]), jnp.array(noises))


def solved(function, points, *, traced):
    """An outcome for each point; None where an eager call refuses, and NaN where a traced one does."""
    if traced:
        batch = jax.jit(jax.vmap(function))(jax.tree.map(lambda *values: np.array(values), *points))
        return [Outcome(*parts) for parts in zip(*map(np.asarray, batch), strict=True)]

    def attempt(at):
        try:
            return Outcome(*map(np.asarray, function(at)))
        except jh.NoSolutionError:
            return None

    return [attempt(at) for at in points]


def verdict(found, index, other):
    """`other` is a second outcome's value, error and noise. Both may be off, each by ten times its error."""
    if found is None or not np.isfinite(found.values[index]):
        return "refused"
    if other is None or not np.isfinite(other[0]):
        return "unchecked"
    allowed = 10 * (found.error[index] + other[1]) + STANDARD_ERRORS * np.hypot(found.noise[index], other[2])
    return "right" if abs(found.values[index] - other[0]) <= TOLERANCE + allowed else "wrong"


def second_opinion(outcomes, kind, row, place):
    """The figure from the other engine that claims the least error. `place` finds it in an engine's outcome."""
    others = [
        [part[place(other)] for part in found[row]]
        for (other, traced), found in outcomes.items()
        if other != kind and place(other) is not None and found[row] is not None
    ]
    return min((each for each in others if np.isfinite(each[0])), key=lambda o: o[1] + o[2], default=None)


def check_prices(name, points, runs, paths=2**12):
    """Yields a verdict and a description for each claim, point and run, which is an engine and whether traced."""
    runs = [(kind, traced) for kind, traced in runs if served(name, kind)]
    outcomes = {
        run: solved(functools.partial(prices, name, run[0], paths), points, traced=run[1]) for run in runs
    }
    for row, at in enumerate(points):
        known = formulas(name, at)
        for (kind, traced), found in outcomes.items():
            for index, key in enumerate(served(name, kind)):

                def place(other, key=key):
                    return served(name, other).index(key) if key in served(name, other) else None

                other = (known[key], 0, 0) if key in known else second_opinion(outcomes, kind, row, place)
                got = found[row] and [float(part[index]) for part in found[row]]
                yield (
                    verdict(found[row], index, other),
                    f"{name} {key} {kind} {traced=}: {got}, not {other}: {at}",
                )


def check_hedges(name, key, points, runs, paths=2**13):
    """The same for a hedge's cost, which is the claim's price since P is Q, and its squared error."""
    runs = [(kind, traced) for kind, traced in runs if key in served(name, kind)]
    outcomes = {
        run: solved(functools.partial(hedge, name, run[0], paths, key), points, traced=run[1]) for run in runs
    }
    for row, at in enumerate(points):
        known = formulas(name, at)
        for (kind, traced), found in outcomes.items():
            others = [second_opinion(outcomes, kind, row, lambda _, n=n: n) for n in (0, 1)]
            others[0] = (known[key], 0, 0) if key in known else others[0]
            verdicts = [verdict(found[row], index, other) for index, other in enumerate(others)]
            described = f"{name} {key} hedge {kind} {traced=}: {found[row]}, not {others}: {at}"
            yield "wrong" if "wrong" in verdicts else verdicts[0], described


def points_for(name, count, seed):
    random = np.random.default_rng([seed, list(MODELS).index(name)])
    return [draw(name, random) for _ in range(count)]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--hedges", nargs="*", metavar="CLAIM", help="hedge these claims, or all, and price none"
    )
    parser.add_argument("--engines", nargs="+", default=list(ENGINES))
    parser.add_argument("--modes", nargs="+", choices=["eager", "traced"], default=["eager", "traced"])
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    runs = [(kind, mode == "traced") for kind in options.engines for mode in options.modes]
    wrong = 0
    for name in options.models:
        points, counts = points_for(name, options.draws, options.seed), collections.Counter()
        checks = [check_prices(name, points, runs)]
        if options.hedges is not None:
            keys = [key for key in claims(name, points[0]) if key in (options.hedges or [key])]
            checks = [check_hedges(name, key, points, runs) for key in keys]
        for check in checks:
            for result, description in check:
                counts[result] += 1
                if result == "wrong":
                    print(description, flush=True)
            jax.clear_caches()
        print(name, json.dumps(counts), flush=True)
        wrong += counts["wrong"]
    raise SystemExit(wrong > 0)


if __name__ == "__main__":
    main()
