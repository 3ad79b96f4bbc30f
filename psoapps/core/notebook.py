"""What every result can do in a script or a notebook: be indexed, plotted, shown and saved."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from psoapps.core.entries import grouped
from psoapps.core.errors import InputError, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Presenter(Protocol):
    """An object from the report layer that draws and writes one result."""

    def plot(self, answer: Any) -> Figure: ...
    def html(self, answer: Any) -> str: ...
    def save(self, answer: Any, out: str | os.PathLike[str], overwrite: bool) -> Path: ...


class Presentable:
    """The presenter is no dataclass field, so `asdict` and `==` see only a result's data."""

    variables: Mapping[str, Any]
    presenter: Presenter | None = None
    __iter__ = None  # Python would otherwise iterate by calling __getitem__ with 0, 1, ...

    def __contains__(self, name: object) -> bool:
        return any(key == name or key.startswith(f"{name}[") for key in self.variables)

    def __getitem__(self, name: str) -> Any:
        """Return a variable by its name. A vector or a matrix comes as one array."""
        import numpy as np

        if isinstance(name, str) and name in self.variables:
            return self.variables[name]
        if name not in self:
            raise KeyError(unknown("variable", name, (k.partition("[")[0] for k in self.variables)))
        entries = {key: x for key, x in self.variables.items() if key.startswith(f"{name}[")}
        array, (first, *others) = np.array(list(entries.values())), grouped(entries)
        return array if others or not first.shape else array.reshape(first.shape)

    def plot(self) -> Figure:
        """Return the main figure, such as the data with the fit, as a Matplotlib figure."""
        return self._presenter().plot(self)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write what `out=folder` would have written, by the same rules. Return the folder."""
        return self._presenter().save(self, folder, overwrite)

    def _repr_html_(self) -> str | None:
        return self.presenter.html(self) if self.presenter else None

    def _presenter(self) -> Presenter:
        if self.presenter is None:
            raise InputError("this is an edited copy of a result. Plot or save the original.")
        return self.presenter
