from types import SimpleNamespace

from psoapps.core.errors import CodeError
from psoapps.workflows.job import FinishedRuns


def test_an_error_is_kept_though_it_interrupted_an_earlier_run():
    error = CodeError({"x": 1})
    runs = [
        SimpleNamespace(error=None, stop="interrupted"),
        SimpleNamespace(error=error, stop="failed"),
    ]

    finished = FinishedRuns(None, runs, runs[0], None, None)

    assert (finished.error, finished.cut_short.stop) == (error, "failed")
