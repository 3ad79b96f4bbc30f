"""The figures of a discovery's report."""

from collections.abc import Iterator

import numpy as np

from psoapps.core.blocks import Cell, Panels, Plot, Section, Series, Table, Text
from psoapps.discovery.analysis import DiscoveryAnalysis
from psoapps.discovery.forecast import HELD_OUT
from psoapps.discovery.library import Trajectory
from psoapps.discovery.recordings import Recordings
from psoapps.report.sections.plots import only_drawn, panels

_MOST_POINTS, _MOST_TESTS_DRAWN, _MOST_SIMPLER = 300, 4, 4


def simulation_section(analysis: DiscoveryAnalysis, data: Recordings) -> Section:
    adequacy, plots = analysis.adequacy, list[Plot]()
    for number, curve in enumerate(analysis.curves):
        times, values, _ = data.trajectories[number]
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
        "A first search did not see the end of each trajectory. Here its best model, which has "
        f"{same} the final one, predicts those ends. The final model was fitted to all the data."
    )
    block = _grid(analysis, data, "prediction", caption, plots) if plots else Text(caption)
    columns = {
        "State": data.states,
        "Error": [f"{each:.3g}" if not np.isnan(each) else None for each in forecast.errors],
        "The most that noise accounts for": [f"{each:.3g}" for each in forecast.allowed],
    }
    return Section(title, [block, Table.of_columns(columns.items())])


def test_sections(analysis: DiscoveryAnalysis, test: Recordings | None) -> list[Section]:
    if (found := analysis.test) is None or test is None:
        return []
    plots = list[Plot]()
    for number, times in enumerate(found.times[:_MOST_TESTS_DRAWN]):
        rows = slice(None, None, 1 + len(times) // _MOST_POINTS)
        measured, model = (Trajectory(times, x[number]) for x in (found.measured, found.predicted))
        plots += _plots(test, number, ("Test data", "Simulated"), measured.only(rows), model)
    caption = (
        "The search never saw these data. Each record is simulated in one piece, from a start that "
        f"is fitted to its first {HELD_OUT:.0%}."
    )
    caption += only_drawn(_MOST_TESTS_DRAWN, len(found.times), "records")
    return [Section("The test", [panels("test", caption, plots, 1 if len(plots) == 1 else None)])]


def hidden_sections(analysis: DiscoveryAnalysis, data: Recordings) -> list[Section]:
    """Draw the inputs and the hidden states of the first trajectory."""
    curve, x_label = analysis.curves[0], _time_label(data, 0)
    inputs = data.trajectories[0].inputs_at(curve.times)
    lines = [
        *zip(analysis.hidden, curve.values.T[len(data.states) :], strict=True),
        *zip((each.header for each in data.input_columns), inputs.T, strict=True),
    ]
    plots = [
        Plot(x_label=x_label, y_label=n, series=[Series("Course in time", curve.times, y)])
        for n, y in lines
    ]
    kinds = {"hidden states": analysis.hidden, "inputs": data.inputs}
    title = " and ".join(kind for kind, names in kinds.items() if names)
    caption = "A hidden state is drawn as the model simulates it." if analysis.hidden else ""
    figure = panels("unmeasured", caption, plots, 1 if len(plots) == 1 else None)
    return [Section(title.capitalize(), [figure])] if plots else []


def size_section(analysis: DiscoveryAnalysis) -> Section:
    sizes, errors = np.transpose(
        [*(each[:2] for each in analysis.by_size), (analysis.size, analysis.error)]
    )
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
    simpler = [each for each in analysis.by_size if 0 < each.size < analysis.size][-_MOST_SIMPLER:]
    rows: list[list[Cell]] = [
        [each.size, f"{100 * each.error:.3g}%", "; ".join(each.equations.lines())]
        for each in reversed(simpler)
    ]
    caption = (
        "The best simpler models that the search met. --max-terms N makes a new search among "
        "models of up to N terms, which may find another, and saves that as model.yaml."
    )
    listed = [Table(["Terms", "Error", "Equations"], rows, caption)] if rows else []
    return Section("Error against number of terms", [plot, *listed])


def _time_label(data: Recordings, number: int) -> str:
    label = data.time.header if data.axis.kind == "numbers" else data.axis.label
    return f"{label}, trajectory {number + 1}" if len(data.trajectories) > 1 else label


def _plots(
    data: Recordings, number: int, labels: tuple[str, str], points: Trajectory, line: Trajectory
) -> Iterator[Plot]:
    """Yield a plot for each state of one trajectory."""
    x_label = _time_label(data, number)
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
