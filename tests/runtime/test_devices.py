import json
import signal
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.hedging.hedge import prepare, solve
from jaxhedge.params import replace

START = """
import json, sys
import jax
import jaxhedge as jh

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", int(sys.argv[1]))
if sys.argv[2:]:
    jh.join_cluster(sys.argv[2], 2, int(sys.argv[3]), timeout=120)
"""
PROGRAM = (
    START
    + """
def price(vol):
    claim, engine = jh.Call(1.0, on=jh.Average("arithmetic", 20)), jh.MonteCarlo(paths=4096, seed=7)
    return jh.price(jh.GBM(spot=1, vol=vol), claim, maturity=1, engine=engine).value

print(json.dumps([jax.device_count(), *map(float, jax.jit(jax.value_and_grad(price))(0.2))]))
"""
)
HEDGES = (
    START
    + """
import numpy as np
from jaxhedge.studies.sweep import methods

plan, used = methods.plan_tiles, []
methods.plan_tiles = lambda *arguments: used.append(plan(*arguments)) or used[0]
model = jh.CorrelatedGBM(spot=[1, 1], drift=0.1, vol=0.2, rho=0.9)
quotes = jh.Quotes([0.9, 1.0, 1.1], bids=[0.034, 0.078, 0.041], asks=[0.037, 0.081, 0.044])
vary = {"claim.strike": np.linspace(0.8, 1.2, 67)}
swept = jh.sweep(model, jh.Call(1.0, on=jh.Asset(1)), quotes, vary, maturity=1, limits=jh.Limits(budget=0.08))

def total(vol):
    value = lambda strike: jh.price(jh.GBM(spot=1, vol=vol), jh.Put(strike), maturity=1).value
    values = jax.vmap(value)(np.linspace(0.5, 2, 301))
    return values.sum(), values

slope, values = jax.jit(jax.grad(total, has_aux=True))(0.2)
spread = [len(jax.tree.leaves(used[0].program.output_shardings)[0].device_set), len(values.sharding.device_set)]
print(json.dumps([spread, np.hstack([swept.rmse, swept.weights.ravel(), values, slope]).tolist()]))
"""
)


def launch(program, *arguments, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    return subprocess.Popen([sys.executable, "-c", program, *map(str, arguments)], text=True, **streams)


def answers(*processes):
    try:
        outputs = [process.communicate(timeout=300) for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * len(processes), outputs
    return [json.loads(printed) for printed, _ in outputs]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def test_a_sweep_and_a_batch_on_two_processes_give_the_numbers_of_one():
    address = free_address()
    (alone,) = answers(launch(HEDGES, 1))
    together = answers(launch(HEDGES, 2, address, 0), launch(HEDGES, 2, address, 1))
    assert [answer[0] for answer in (alone, *together)] == [[1, 1], [4, 4], [4, 4]]
    for answer in together:
        np.testing.assert_allclose(answer[1], alone[1], rtol=1e-9, atol=1e-11)


def test_one_device_and_six_in_two_processes_give_the_same_price_and_gradient(monkeypatch):
    monkeypatch.delenv("XLA_FLAGS")  # Rounding is the point here, so compile as users do.
    address = free_address()
    (alone,) = answers(launch(PROGRAM, 1))
    together = answers(launch(PROGRAM, 3, address, 0), launch(PROGRAM, 3, address, 1))
    assert [answer[0] for answer in (alone, *together)] == [1, 6, 6]
    for answer in together:
        np.testing.assert_allclose(answer[1:], alone[1:], rtol=1e-10)


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
def test_sigterm_ends_a_process_in_a_cluster():
    address, waiting = free_address(), START + "print(flush=True); import time; time.sleep(100)"
    processes = [launch(waiting, 1, address, number) for number in (0, 1)]
    try:
        assert [process.stdout.readline() for process in processes] == ["\n", "\n"]
        processes[1].terminate()
        assert processes[1].wait(timeout=30) == -signal.SIGTERM
    finally:
        for process in processes:
            process.kill()
            process.communicate()


EVERY_CORE = """
import json, jax, jaxhedge as jh
from jaxhedge.runtime import devices, executable

jax.config.update("jax_enable_x64", True)
devices.cores, run, used = lambda: 3, executable._on_several, []
executable._on_several = lambda code, inputs: used.append(len(executable._devices(code))) or run(code, inputs)

def price(vol):
    claim, engine = jh.Call(1.0, on=jh.Average("arithmetic", 4)), jh.MonteCarlo(paths=512)
    return jh.price(jh.GBM(spot=1, vol=vol), claim, maturity=1, engine=engine).value

value, slope = jax.value_and_grad(price)(0.2)
difference = (price(0.2 + 1e-7) - price(0.2 - 1e-7)) / 2e-7
expected = [float(jax.jit(price)(0.2)), float(difference)]
print(json.dumps([used, jax.device_count(), [float(value), float(slope)], expected]))
"""


def test_an_eager_simulation_uses_every_core_and_leaves_the_users_devices_alone():
    ((used, devices, spread, expected),) = answers(launch(EVERY_CORE))
    assert set(used) == {3} and devices == 1
    np.testing.assert_allclose(spread, expected, rtol=1e-6)


@pytest.mark.parametrize("arguments", [("127.0.0.1", 2, 0), ("127.0.0.1:0", 2, 0), ("127.0.0.1:7700", 2, 2)])
def test_a_bad_cluster_is_refused_before_connecting(arguments):
    with pytest.raises(jh.InputError):
        jh.join_cluster(*arguments)


HESTON = jh.Heston(spot=1, v0=0.04, kappa=1, theta=0.04, xi=0.3, rho=-0.5)


@pytest.mark.parametrize(
    ("model", "claim", "engine"),
    [
        (jh.GBM(spot=1, vol=0.2), jh.Call(1.0, on=jh.LETF(2)), "gaussian"),
        (HESTON, jh.Call(1.0, on=jh.LETF(2)), "fourier"),
        (jh.CEV(spot=1, vol=0.2, beta=0.7), jh.Call(1.0, on=jh.Average()), "expansion"),
        (HESTON, jh.Call(1.0, barrier=jh.Barrier("down-and-out", 0.8)), "monte-carlo"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_engine_the_solve_and_their_gradient_lower_for_cuda(model, claim, engine):
    ladder, limits = jh.Ladder([0.9, 1.0, 1.1]), jh.Limits(budget=0.05)
    problem = prepare(model, claim, ladder, maturity=0.5, limits=limits, engine=engine)
    program = jax.jit(jax.value_and_grad(lambda model: solve(replace(problem, model=model)).rmse))
    lowered = jax.export.export(program, platforms=["cuda"])(model)
    assert lowered.platforms == ("cuda",) and "callback" not in lowered.mlir_module()
