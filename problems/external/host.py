"""The process in which `Hosts` has a Python function called."""

import os
import pickle
import sys
from typing import IO, Any

from psoapps.problems.external.failure import FailureError


def serve() -> None:
    """Answer until the input ends. What the function reads or prints is kept off the pipes."""
    load = pickle.load(sys.stdin.buffer)
    requests: IO[bytes] = os.fdopen(os.dup(0), "rb")
    answers: IO[bytes] = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    function = load()
    answer: tuple[bool, Any] = True, None
    while True:
        pickle.dump(answer, answers)
        answers.flush()
        try:
            argument = pickle.load(requests)
        except EOFError:
            return
        try:
            answer = True, function(argument)
        except FailureError as failure:
            print(failure.log, file=sys.stderr)
            answer = False, failure.cause
