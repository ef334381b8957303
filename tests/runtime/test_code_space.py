import subprocess
import sys

import pytest

# In a process of its own, since it drops every compiled program.
MANY_PROGRAMS = """
import jax, numpy as np
from jaxhedge.runtime import code_space
from jaxhedge.runtime.programs import program

jax.config.update("jax_enable_x64", True)
raised = program(lambda x, *, power: x**power)

def peak(powers):
    counts = []
    for power in powers:
        assert float(raised(np.array(2.0), power=power)) == 2**power
        counts.append(code_space._mappings())
    return max(counts)

start = peak([1])
growth = peak(range(2, 42)) - start
code_space._most_mappings = lambda: (start + growth) / code_space._FULL
print(growth, peak([*range(2, 122), 2]) - start)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's mappings")
def test_a_long_session_stays_within_the_limit_on_mappings():
    after_40, after_120 = map(int, subprocess.check_output([sys.executable, "-c", MANY_PROGRAMS]).split())
    assert after_40 >= 40 and after_120 < 1.5 * after_40
