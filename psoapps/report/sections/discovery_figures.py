"""The figures of a discovery's report."""

from collections.abc import Iterator

import numpy as np

from psoapps.core.blocks import Panels, Plot, Section, Series, Table, Text
from psoapps.discovery.analysis import DiscoveryAnalysis
from psoapps.discovery.library import Trajectory
from psoapps.discovery.recordings import Recordings
from psoapps.report.sections.plots import only_drawn, panels

_MOST_POINTS = 300


def simulation_section(analysis: DiscoveryAnalysis, data: Recordings) -> Section:
    adequacy, plots = analysis.adequacy, list[Plot]()
    for number, curve in enumerate(analysis.curves):
        times, values = data.trajectories[number]
        rows = slice(None, None, 1 + len(times) // _MOST_POINTS)
        measured = Trajectory(times[rows], values[rows])
        plots += _plots(data, number, ("Data", "Model"), measured, curve)
    caption = "Each trajectory is simulated whole, from a fitted start."
    if analysis.segments > 1:
        caption = (
            f"A trajectory is simulated in up to {analysis.segments} segments, each from a fitted "
            "start. Over a longer one, small errors grow too large, as they do in chaos."
        )
    verdicts = ["more than noise" if odd else "like noise, or tiny" for odd in adequacy.has_pattern]
    columns = {
        "State": data.states,
        "Error": [f"{each:.3g}" for each in adequacy.error],
        "Scatter about a smooth curve": [f"{each:.3g}" for each in adequacy.noise],
        "Variation explained": [f"{each:.2%}" for each in adequacy.explained],
        "Residuals": verdicts,
    }
    figure = _grid(analysis, data, "simulation", caption, plots)
    return Section("Simulation over data", [figure, Table.of_columns(columns.items())])


def forecast_section(analysis: DiscoveryAnalysis, data: Recordings) -> Section:
    title, forecast, plots = "Prediction of held-out data", analysis.forecast, list[Plot]()
    if forecast is None:
        return Section(title, [Text("There were too few rows to hold any out.")])
    for number, times in enumerate(forecast.times[: len(analysis.curves)]):
        if len(times):
            paths = (Trajectory(times, x[number]) for x in (forecast.measured, forecast.predicted))
            plots += _plots(data, number, ("Held out", "Predicted"), *paths)
    same = "the same terms as" if analysis.same_terms_forecast else "other terms than"
    caption = (
        "The end of each trajectory was kept from the first search. Its best model, with "
        f"{same} the final one, predicts them here. Only then were they used."
    )
    block = _grid(analysis, data, "prediction", caption, plots) if plots else Text(caption)
    return Section(title, [block])


def size_section(analysis: DiscoveryAnalysis) -> Section:
    sizes, errors = np.transpose([*analysis.error_by_size, (analysis.size, analysis.error)])
    errors = np.maximum(100 * errors, 1e-12)
    plot = Plot(
        name="sizes",
        caption="A term is kept only if it reduces the error enough.",
        x_label="Terms",
        y_label="Error (% of the spread)",
        series=[
            Series("Best of each size", sizes[:-1], errors[:-1], "line+points"),
            Series("Chosen", sizes[-1:], errors[-1:], "points"),
        ],
        log_y=True,
    )
    return Section("Error against number of terms", [plot])


def _plots(
    data: Recordings, number: int, labels: tuple[str, str], points: Trajectory, line: Trajectory
) -> Iterator[Plot]:
    """Yield a plot for each state of one trajectory."""
    x_label = data.time.header if data.axis.kind == "numbers" else data.axis.label
    if len(data.trajectories) > 1:
        x_label += f", trajectory {number + 1}"
    for state, column in enumerate(data.columns):
        series = [
            Series(labels[0], points.times, points.values[:, state], "points", muted=True),
            Series(labels[1], line.times, line.values[:, state]),
        ]
        yield Plot(x_label=x_label, y_label=column.header, series=series)


def _grid(
    analysis: DiscoveryAnalysis, data: Recordings, name: str, caption: str, plots: list[Plot]
) -> Panels:
    """Arrange the plots, with a row for each trajectory where that fits."""
    caption += only_drawn(len(analysis.curves), len(data.trajectories), "trajectories")
    return panels(name, caption, plots, 2 if len(data.states) in (2, 4) else None)
