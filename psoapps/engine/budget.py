"""The limits on what a job may spend, in evaluations and in seconds."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from psoapps.core.problem import Problem
from psoapps.core.result import Stop
from psoapps.engine.interrupts import Interruption

DEFAULT_EVALUATIONS = 200_000
EXPENSIVE_PER_VARIABLE = 30  # The default budget of an expensive problem.
MOST_EVALUATIONS = 10**15
_SECONDS_BETWEEN_TICKS, _OVERHEAD_OF_A_CALL = 0.1, 5e-5


@dataclass(frozen=True)
class Limits:
    """A run stops at the first of these that it meets."""

    evaluations: int | None = DEFAULT_EVALUATIONS
    seconds: float | None = None
    target: float | None = None

    @property
    def record(self) -> dict[str, float | None]:
        return {"evals": self.evaluations, "time": self.seconds, "target": self.target}

    def seconds_left(self, used: float, least: float) -> float:
        """Return the time for a stage after the search, which gets `least` however late it is."""
        return max((self.seconds or math.inf) - used, least)

    def calls_allowed(self, problem: Problem) -> int:
        """Return the budget, or the calls of the problem's code that should fit into the time."""
        assert problem.simulation is not None
        calls = self.evaluations or DEFAULT_EVALUATIONS
        each = min(probe.seconds for probe in problem.simulation.probes) + _OVERHEAD_OF_A_CALL
        return max(min(calls, int(self.seconds / each)), 2) if self.seconds else calls

    def share_used(self, evaluations: int, seconds: float) -> float:
        of_evaluations = evaluations / (self.evaluations or math.inf)
        return max(of_evaluations, seconds / (self.seconds or math.inf))


class Stopped(BaseException):
    """The signal that unwinds a method when its run, or its portion of the budget, is over.

    It is not an `Exception`, so that no solver on the way mistakes it for an error to handle.
    """

    def __init__(self, reason: Stop) -> None:
        self.reason: Stop = reason


class Budget:
    """The evaluations and the seconds that are left. Every stage of a job spends from one."""

    def __init__(
        self,
        evaluations: int | None = None,
        seconds: float | None = None,
        clock: Callable[[], float] = lambda: 0.0,
        interruption: Interruption | None = None,
    ) -> None:
        self.spent, self.clock = 0, clock
        self.on_tick: Callable[[], None] = lambda: None  # Called about ten times a second.
        self._limit = MOST_EVALUATIONS if evaluations is None else evaluations
        self._deadline, self._next_tick = seconds or math.inf, 0.0
        self._interruption = interruption or Interruption()

    @property
    def remaining(self) -> int:
        return self._limit - self.spent

    @property
    def timed(self) -> bool:
        return self._deadline < math.inf

    @property
    def seconds_left(self) -> float:
        return self._deadline - self.clock()

    def spend(self, evaluations: int) -> None:
        """Count work that is about to be done, or raise `Stopped` if nothing is left."""
        if self.spent >= self._limit:
            raise Stopped("evaluations")
        if self.spent:  # The first batch is always allowed, so that there is an answer.
            self.check_clock()
        self.spent += evaluations

    def check_clock(self) -> None:
        """Raise `Stopped` if the time is up or the user has interrupted."""
        if self._interruption.requested:
            raise Stopped("interrupted")
        now = self.clock()
        if now >= self._deadline:
            raise Stopped("time")
        if now >= self._next_tick:
            self._next_tick = now + _SECONDS_BETWEEN_TICKS
            self.on_tick()

    @contextmanager
    def portion(
        self, evaluations: int | None = None, time_share: float = 1.0, seconds: float = math.inf
    ) -> Iterator[None]:
        """Hold a block to part of the budget. The block ends quietly when that part is spent.

        `time_share` is a share of the time that is left, and `seconds` a fixed length.
        """
        outer_limit, outer_deadline = self._limit, self._deadline
        if evaluations is not None:
            self._limit = min(outer_limit, self.spent + evaluations)
        if time_share < 1 or seconds < math.inf:
            now = self.clock()
            self._deadline = now + min(time_share * (outer_deadline - now), seconds)
        try:
            yield
        except Stopped as stop:
            evaluations_left = stop.reason == "evaluations" and self.spent < outer_limit
            time_left = stop.reason == "time" and self._deadline < outer_deadline
            if not (evaluations_left or time_left or stop.reason == "exhausted"):
                raise
        finally:
            self._limit, self._deadline = outer_limit, outer_deadline


@contextmanager
def timed_budget(
    limits: Limits, interruption: Interruption, on_compile: Callable[[], None] = lambda: None
) -> Iterator[Budget]:
    """Start a budget whose clock stands still while kernels compile."""
    from threadpoolctl import threadpool_limits

    from psoapps.core.compiler import stopwatch  # Bad input must not wait for Numba.

    # SLSQP's path changes with the number of BLAS threads, and a seed must give one answer.
    with threadpool_limits(1, "blas"), stopwatch(on_compile) as watch:
        yield Budget(limits.evaluations, limits.seconds, watch.read, interruption)
