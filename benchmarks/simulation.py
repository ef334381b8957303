"""The Monte Carlo engine on an at-the-money arithmetic Asian call under Heston, called with no set-up."""

import subprocess
import sys
from collections.abc import Callable, Iterator

import jax
import numpy as np

import jaxhedge as jh
from benchmarks.harness import Row, duration, seconds
from jaxhedge.runtime.devices import cores

V0, KAPPA, THETA, XI, RHO = 0.04, 1.0, 0.04, 0.5, -0.7
STEPS = 64

Estimate = tuple[float, float]  # A price and its standard error


def ours(paths: int) -> Estimate:
    model = jh.Heston(spot=1.0, v0=V0, kappa=KAPPA, theta=THETA, xi=XI, rho=RHO)
    claim = jh.Call(1.0, on=jh.Average("arithmetic", STEPS))
    price = jh.price(model, claim, maturity=1.0, engine=jh.MonteCarlo(paths=paths, steps=STEPS))
    return float(price.value), float(price.standard_error)


def asian(total: np.ndarray) -> Estimate:
    payoffs = np.maximum(total / STEPS - 1, 0)
    return payoffs.mean(), payoffs.std() / np.sqrt(len(payoffs))


def numpy_euler(paths: int) -> Estimate:
    random, span = np.random.default_rng(0), 1 / STEPS
    x, variance, total = np.zeros(paths), np.full(paths, V0), np.zeros(paths)
    for _ in range(STEPS):
        along, across = random.standard_normal((2, paths))
        positive = np.maximum(variance, 0)
        deviation = np.sqrt(positive * span)
        x += deviation * (RHO * along + np.sqrt(1 - RHO**2) * across) - span / 2 * positive
        variance += KAPPA * span * (THETA - positive) + XI * deviation * along
        total += np.exp(x)
    return asian(total)


def quantlib(paths: int) -> Estimate:
    import QuantLib as ql

    # Whole days cannot split a year in 64, so time runs over 320 days, with the parameters scaled to match.
    today, pace = ql.Date(1, 1, 2030), 365 / (5 * STEPS)
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    scaled = (pace * value for value in (V0, KAPPA, THETA, XI))
    process = ql.HestonProcess(curve, curve, ql.QuoteHandle(ql.SimpleQuote(1.0)), *scaled, RHO)
    dates = [today + 5 * fixing for fixing in range(1, STEPS + 1)]
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 1.0), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, payoff, exercise)
    option.setPricingEngine(
        ql.MCDiscreteArithmeticAPHestonEngine(process, "pseudorandom", requiredSamples=paths, seed=1)
    )
    return option.NPV(), option.errorEstimate()


def pyfeng_qe(paths: int) -> Estimate:
    import pyfeng

    model = pyfeng.HestonMcAndersen2008(V0, vov=XI, rho=RHO, mr=KAPPA, theta=THETA)
    model.configure(n_path=paths, dt=1 / STEPS, rn_seed=1, antithetic=False)
    x, variance, total = np.zeros(paths), np.full(paths, V0), np.zeros(paths)
    for _ in range(STEPS):
        before = variance
        variance, mean_variance, *_ = model.cond_states_step(1 / STEPS, before)
        x += model.draw_log_return(1 / STEPS, before, variance, mean_variance)
        total += np.exp(x)
    return asian(total)


def timed(method: Callable[[int], Estimate], paths: int) -> tuple[float, float, float]:
    """Path-steps a second, the price and its standard error. The first call warms up."""
    estimate = method(paths)
    return paths * STEPS / seconds(lambda: method(paths), repeats=3, warm=False), *estimate


def peak_megabytes(paths: int) -> float:
    """The peak resident memory of a fresh process that prices the claim."""
    command = [sys.executable, "-m", "benchmarks.simulation", str(paths)]
    return float(subprocess.run(command, check=True, capture_output=True, text=True).stdout)


def run(paths: int = 2**18) -> Iterator[Row]:
    speed, price, error = timed(ours, paths)
    baselines = [
        ("a NumPy Euler loop", numpy_euler, paths, 4),
        ("QuantLib's Heston engine", quantlib, paths // 4, 12),
        ("PyFENG's QE", pyfeng_qe, paths, None),
    ]
    for name, method, count, target in baselines:
        their_speed, their_price, their_error = timed(method, count)
        if abs(price - their_price) > 5 * np.hypot(error, their_error):
            raise ArithmeticError(f"{name} gives {their_price:.6f}, and jaxhedge {price:.6f}")
        detail = f"{speed / 1e6:.0f} million on {cores()} cores against {their_speed / 1e6:.3g} million"
        yield Row(
            f"Asian under Heston: path-steps a second, over {name}", speed / their_speed, detail, target
        )
        if method is numpy_euler:
            # The loop's error falls as 1/√paths, which gives the time that it would need to match ours.
            our_time = paths * STEPS / speed
            their_time = count * STEPS / their_speed * (their_error / error) ** 2
            detail = (
                f"{duration(our_time)} against {duration(their_time)} (scaled), for an error of {error:.1e}"
            )
            yield Row(
                "Asian under Heston: time to one standard error, under that loop",
                their_time / our_time,
                detail,
                20,
            )

    few, many = peak_megabytes(4 * paths), peak_megabytes(64 * paths)
    detail = f"{many:.0f} MB for {64 * paths:,} paths against {few:.0f} MB for {4 * paths:,}"
    yield Row("Simulation: peak memory with 16 times the paths", many / few, detail, at_most=1.2)
    yield Row("Simulation: peak memory in GB", many / 1000, f"{64 * paths:,} paths", at_most=1)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    ours(int(sys.argv[1]))
    # getrusage would report the parent's peak, which a child inherits on Linux.
    with open("/proc/self/status") as status:
        print(next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6)
