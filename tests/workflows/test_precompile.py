import subprocess
import sys

PROGRAM = """
import psoapps
from psoapps.algorithms.operators import differential, exemplars, graphs, motion, vote
from psoapps.core.kernel import Kernel
from psoapps.workflows.precompile import fill_cache

def signatures():
    modules = differential, exemplars, graphs, motion, vote
    kernels = {each for m in modules for each in vars(m).values() if isinstance(each, Kernel)}
    return sum(len(each.dispatcher().signatures) for each in kernels)

fill_cache()
before = signatures()
psoapps.solve("spring", seed=1)
print(before > 0, signatures() - before)
"""


def test_the_second_process_compiles_all_that_autos_swarms_need():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, check=True)

    assert done.stdout.split() == [b"True", b"0"]
