"""A local solver on open ranges, whose window follows it as far as it goes."""

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.best import Best
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.polish import LocalSolver
from psoapps.engine.windows import OpenRanges, run_through, stride_outward

_TINY = 1e-3  # A value below this share of its window is solved again in a smaller one.
_MOST_ZOOMS = 8


def follow(
    ranges: OpenRanges, solver: LocalSolver, evaluator: Evaluator, start: Vector, precise: bool
) -> None:
    """Solve in a window, and again from its edge. Leave the evaluator's window around the end."""

    def scores(points: Matrix) -> Vector:
        return evaluator.evaluate(points)[1]

    with evaluator.portion() as best:
        while True:
            before, window = best.score, ranges.covering(start)
            evaluator.look_through(window)
            solver(evaluator, start, precise)
            if not best.score < before:
                break
            # Far out, a slope may be too slight for the solver, and still lead a long way.
            large = ranges.at_edge(best.point, ranges.space.usual if precise else window)
            run_through(stride_outward(ranges, best.copy(), large), scores)
            if not ranges.at_edge(best.point, window).any():
                break
            start = best.point
        if precise and best.found:
            _zoom(ranges, solver, evaluator, best)
    evaluator.look_through(ranges.covering(best.point if best.found else start))


def _zoom(ranges: OpenRanges, solver: LocalSolver, evaluator: Evaluator, best: Best) -> None:
    for _ in range(_MOST_ZOOMS):
        before, window = best.copy(), ranges.close_around(best.point)
        if not (window.width < _TINY * ranges.covering(best.point).width).any():
            return
        evaluator.look_through(window)
        solver(evaluator, best.point, True)
        if not evaluator.beats(best, before):
            return
