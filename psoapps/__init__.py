"""Particle swarms for real problems: a checked answer and a report from one call.

The names in `__all__` are the public interface. Everything in the subpackages may change.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from psoapps.core.version import __version__ as __version__

if TYPE_CHECKING:
    from psoapps.core.errors import InputError
    from psoapps.core.result import Result
    from psoapps.discovery.result import DiscoveryResult
    from psoapps.inference.result import FitResult
    from psoapps.problems.user.by_hand import UserProblem as Problem
    from psoapps.workflows.ask_tell import AskTell
    from psoapps.workflows.compare import compare
    from psoapps.workflows.discover import discover
    from psoapps.workflows.evaluate import evaluate
    from psoapps.workflows.fit import fit
    from psoapps.workflows.load import load
    from psoapps.workflows.minimize import minimize
    from psoapps.workflows.plan import plan
    from psoapps.workflows.predict import predict
    from psoapps.workflows.simulate import simulate
    from psoapps.workflows.solve import solve
    from psoapps.workflows.study.study import study
    from psoapps.workflows.suggest import suggest

__all__ = [
    "AskTell",
    "DiscoveryResult",
    "FitResult",
    "InputError",
    "Problem",
    "Result",
    "compare",
    "discover",
    "evaluate",
    "fit",
    "load",
    "minimize",
    "plan",
    "predict",
    "simulate",
    "solve",
    "study",
    "suggest",
]

# Loaded on first use, so that `psoapps --help` does not wait for NumPy. Any name that is not listed
# here is a job, in the workflow of the same name.
_PLACES = {
    "AskTell": "workflows.ask_tell:AskTell",
    "DiscoveryResult": "discovery.result:DiscoveryResult",
    "FitResult": "inference.result:FitResult",
    "InputError": "core.errors:InputError",
    "Problem": "problems.user.by_hand:UserProblem",
    "Result": "core.result:Result",
    "study": "workflows.study.study:study",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'psoapps' has no attribute {name!r}")
    return resolve_name("psoapps." + _PLACES.get(name, f"workflows.{name}:{name}"))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
