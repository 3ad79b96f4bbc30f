"""Particle swarms for real problems: a checked answer and a report from one call.

The names in `__all__` are the public interface. Everything in the subpackages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from psoapps.core.errors import InputError
    from psoapps.core.result import Result
    from psoapps.problems.user.by_hand import Problem
    from psoapps.workflows.ask_tell import AskTell
    from psoapps.workflows.discover.discover import discover
    from psoapps.workflows.fit.compare import compare
    from psoapps.workflows.fit.fit import fit
    from psoapps.workflows.fit.simulate import simulate
    from psoapps.workflows.minimize import minimize
    from psoapps.workflows.solve import solve
    from psoapps.workflows.study.study import study

__version__ = "0.1.0"
__all__ = [
    "AskTell",
    "InputError",
    "Problem",
    "Result",
    "compare",
    "discover",
    "fit",
    "minimize",
    "simulate",
    "solve",
    "study",
]

# Loaded on first use, so that `psoapps --help` does not wait for NumPy.
_HOMES = {
    "AskTell": "psoapps.workflows.ask_tell",
    "Problem": "psoapps.problems.user.by_hand",
    "minimize": "psoapps.workflows.minimize",
    "InputError": "psoapps.core.errors",
    "Result": "psoapps.core.result",
    "compare": "psoapps.workflows.fit.compare",
    "discover": "psoapps.workflows.discover.discover",
    "fit": "psoapps.workflows.fit.fit",
    "simulate": "psoapps.workflows.fit.simulate",
    "study": "psoapps.workflows.study.study",
    "solve": "psoapps.workflows.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'psoapps' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
