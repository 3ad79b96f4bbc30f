"""On a first run, a second process compiles the swarms' kernels while this one compiles the rest.

It only fills the disk cache. So nothing waits for it, and nothing is lost if it fails or is ended.
"""

import atexit
import subprocess
import sys
from contextlib import suppress
from functools import cache

from psoapps.core.cores import usable_cores

PRECOMPILED = (None, "auto", "spadepso")  # The choices of --algo that gain by it.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import fill_cache as f; f()"
_POPULATION, _VARIABLES, _GENERATIONS = 12, 2, 30


@cache
def precompile_elsewhere() -> None:
    """Start that process, once, if there is a core for it. It ends with this one at the latest."""
    if usable_cores() < 2:
        return
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *sys.path],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        atexit.register(process.wait)
        atexit.register(process.kill)  # The last one registered is called first.


def fill_cache() -> None:
    """Compile the kernels of `auto`'s two algorithms, in the order in which a run needs them.

    Those that it needs first come last, since the run has compiled them before this has started.
    """
    import numpy as np

    from psoapps.algorithms import ALGORITHMS
    from psoapps.algorithms.operators.graphs import link_experts
    from psoapps.algorithms.operators.stream import open_stream
    from psoapps.algorithms.operators.vote import vote
    from psoapps.core.search import Box, Context

    rng = np.random.default_rng(0)

    def run(name: str) -> None:
        algorithm = ALGORITHMS.load(name)
        box, starts = Box(np.zeros(_VARIABLES), np.ones(_VARIABLES)), np.empty((0, _VARIABLES))
        context = Context(box, _POPULATION * _GENERATIONS, rng, starts)
        search = algorithm.search(context, algorithm.options(population=_POPULATION))
        points = next(search)
        while context.progress < 0.9:
            context.spent += len(points)
            points = search.send(points.sum(axis=1))

    links, scores = np.eye(_POPULATION, dtype=bool), np.zeros(_POPULATION)
    vote(links, scores)
    run("pso")
    link_experts(links, scores, np.ones(1), open_stream(rng))
    run("l-shade")
    run("spadepso")
