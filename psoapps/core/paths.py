"""The location of the files that ship with the package."""

from importlib.resources import files
from pathlib import Path

CONFIGS = Path(str(files("psoapps.configs")))
