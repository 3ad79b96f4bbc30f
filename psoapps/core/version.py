"""The versions that a result records."""

import platform

__version__ = "0.2.0"


def versions() -> dict[str, str]:
    from importlib.metadata import version  # Too slow to import for `--help`.

    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"psoapps": __version__, "python": platform.python_version(), **libraries}
