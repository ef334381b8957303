"""One hedge, called eagerly: many strikes, a fund under Heston, and Heston prices."""

import sys
from collections.abc import Iterator

import jax
import numpy as np
import QuantLib as ql

import jaxhedge as jh
from benchmarks import baselines
from benchmarks.harness import Row, in_turns, peak_memory, seconds, slowdown, speedup

jax.config.update("jax_enable_x64", True)

CORRELATED = jh.CorrelatedGBM(spot=[1, 1], drift=baselines.DRIFT, vol=baselines.VOL, rho=0.9)
FIGURE_3 = {"drift": 0.1, "v0": 0.04, "kappa": 1.0, "theta": 0.04, "xi": 0.1, "rho": 0.0}
SKEWED = {"drift": 0.07, "v0": 0.04, "kappa": 2.0, "theta": 0.04, "xi": 0.5, "rho": -0.7}

_PEAK_MEMORY = """
import jax, numpy as np, jaxhedge as jh
jax.config.update("jax_enable_x64", True)
model = jh.CorrelatedGBM(spot=[1, 1], drift=0.12, vol=0.2, rho=0.9)
jh.hedge(model, jh.Call(1.0, on=jh.Asset(1)), jh.Ladder(np.linspace(0.5, 2, 200_001)), maturity=1.0)
"""


def correlated_hedge(count: int):
    claim, ladder = jh.Call(1.0, on=jh.Asset(1)), jh.Ladder(np.linspace(0.5, 2, count))
    return lambda: jh.hedge(
        CORRELATED, claim, ladder, maturity=baselines.MATURITY
    ).weights.block_until_ready()


def many_strikes() -> Iterator[Row]:
    ours, strikes = correlated_hedge(2001), np.linspace(0.5, 2, 2001)
    gap = np.abs(ours() - baselines.dense_hedge(strikes, 0.9)).max()
    time, dense, longer = in_turns(
        ours, lambda: baselines.dense_hedge(strikes, 0.9), correlated_hedge(20_001)
    )
    note = f"the dense weights are off by {gap:.0e}"
    yield speedup("2,001 strikes, against dense Cholesky", ours=time, baseline=dense, at_least=100, note=note)
    yield slowdown("20,001 strikes, over 2,001", ours=longer, baseline=time, at_most=12)
    if sys.platform == "linux":
        peak = peak_memory(_PEAK_MEMORY)
        yield Row("200,001 strikes, peak memory in GB", peak, "the whole process", at_most=1)


def fund_call() -> Iterator[Row]:
    strikes = np.linspace(0.8, 1.2, 41)
    claim, ladder = jh.Call(1.0, on=jh.LETF(3)), jh.Ladder(strikes)
    for name, parameters, target in (("Figure 3", FIGURE_3, 100), ("ξ = 0.5, ρ = −0.7", SKEWED, None)):
        model = jh.Heston(spot=1.0, **parameters)

        def ours(model=model):
            return jh.hedge(model, claim, ladder, maturity=0.25).weights.block_until_ready()

        def simulated(parameters=parameters):
            return baselines.simulated_fund_hedge(strikes, paths=2**20, steps=64, maturity=0.25, **parameters)

        note = f"the simulated weights are off by {np.abs(simulated() - ours()).max():.0e}"
        baseline = seconds(simulated, repeats=3, warm=False)
        label = f"fund call on 41 strikes ({name}), against NumPy simulation"
        yield speedup(label, ours=seconds(ours), baseline=baseline, at_least=target, note=note)


def heston_prices() -> Iterator[Row]:
    strikes, today = np.linspace(50, 200, 2001), ql.Date(2, 1, 2025)
    ql.Settings.instance().evaluationDate = today
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    terms = [SKEWED[name] for name in ("v0", "kappa", "theta", "xi", "rho")]
    theirs = ql.HestonModel(ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(100.0)), *terms))
    expiry = ql.EuropeanExercise(today + 365)
    options = [ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, k), expiry) for k in strikes]

    def priced_by(engine):
        for option in options:
            option.setPricingEngine(engine)
        return np.array([option.NPV() for option in options])

    analytic = ql.AnalyticHestonEngine
    engines = {f"Gauss–Laguerre {n}": analytic(theirs, n) for n in (24, 32, 48, 64, 96, 128, 192)}
    engines |= {
        f"COS {width}, {n}": ql.COSHestonEngine(theirs, width, n)
        for width in (16, 20, 25)
        for n in (200, 300, 400, 600)
    }
    engines["exponential fitting"] = ql.ExponentialFittingHestonEngine(theirs)
    truth = priced_by(analytic(theirs, 1e-13, 1_000_000))
    model, claims = jh.Heston(spot=100.0, **SKEWED), jh.Call(strikes)

    def ours():
        return jh.price(model, claims, maturity=1.0).value.block_until_ready()

    if (error := np.abs(ours() - truth).max()) > 1e-9:
        raise ArithmeticError(f"The prices are off by {error:.1e}.")
    times = {
        name: seconds(lambda engine=engine: priced_by(engine), repeats=3)
        for name, engine in engines.items()
        if np.abs(priced_by(engine) - truth).max() <= 1e-9
    }
    fastest = min(times, key=times.get)
    label, note = (
        "2,001 Heston prices to 1e-9, against QuantLib",
        f"its fastest is {fastest}; ours err by {error:.0e}",
    )
    time, baseline = in_turns(ours, lambda: priced_by(engines[fastest]))
    yield speedup(label, ours=time, baseline=baseline, at_least=10, note=note)


def run() -> Iterator[Row]:
    yield from many_strikes()
    yield from fund_call()
    yield from heston_prices()
