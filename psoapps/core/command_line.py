"""Command lines, split and joined by the rules of this system."""

import os
import shlex
import subprocess
from collections.abc import Iterable

_WINDOWS = os.name == "nt"


def split_words(line: str) -> list[str]:
    """Split at spaces outside quotes. On Windows a backslash is part of a path, not an escape."""
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if _WINDOWS:
        lexer.escape = ""
    return list(lexer)


def join_words(words: Iterable[str]) -> str:
    """Return a line that the user can paste into a shell."""
    return subprocess.list2cmdline(words) if _WINDOWS else shlex.join(words)
