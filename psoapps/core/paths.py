"""Where the files that ship with the package are."""

from importlib.resources import files
from pathlib import Path

CONFIGS = Path(str(files("psoapps.configs")))
