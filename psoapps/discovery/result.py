"""The result of a discovery."""

from __future__ import annotations

from typing import TYPE_CHECKING

from psoapps.inference.result import ModelResult

if TYPE_CHECKING:
    from psoapps.discovery.analysis import DiscoveryAnalysis  # It imports SciPy.


class DiscoveryResult(ModelResult):
    """Discovered equations, in `details["terms"]`, with the `fitted` values."""

    # The report is made from this. A result that was loaded or that failed has none.
    analysis: DiscoveryAnalysis | None = None
