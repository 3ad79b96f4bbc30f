"""The figures of a discovery's report."""

from dataclasses import replace

import numpy as np

from psoapps.core.blocks import Cell, Panels, Plot, Section, Series, Table, Text
from psoapps.engine.discovery.conclusion import Conclusion
from psoapps.engine.discovery.expedition import Forecast
from psoapps.engine.discovery.shooting import Fit, Shooting
from psoapps.workflows.discover.measures import error
from psoapps.workflows.discover.request import DiscoverRequest
from psoapps.workflows.fit.figures import panels

_MOST_TRAJECTORIES_DRAWN = 4
_MOST_MARKERS, _POINTS_PER_CURVE = 300, 600


def simulation_section(
    task: DiscoverRequest, shooting: Shooting, conclusion: Conclusion
) -> Section:
    fit, adequacy, plots = conclusion.chosen, conclusion.adequacy, []
    for number, (times, values) in enumerate(task.data.trajectories[:_MOST_TRAJECTORIES_DRAWN]):
        own = np.flatnonzero(shooting.owners[shooting.spans[:, 0]] == number)
        count = max(_POINTS_PER_CURVE // len(own), 30)
        ends = shooting.times[shooting.spans[own] - np.array([0, 1])]
        dense = np.linspace(ends[:, 0], ends[:, 1], count, axis=1)
        spans = count * (np.arange(len(own))[:, None] + np.array([0, 1]))
        path = task.library.dynamics.simulate(
            fit.equations, dense.ravel(), spans, fit.starts[own], shooting.tolerance
        )
        broken = np.insert(
            np.column_stack([dense.ravel(), path[:, 0]]), spans[:, 1], np.nan, axis=0
        )
        some = slice(None, None, 1 + len(times) // _MOST_MARKERS)
        plots += [
            _plot(
                task,
                number,
                state,
                Series("Data", times[some], values[some, state], "points", True),
                Series("Model", broken[:, 0], broken[:, 1 + state]),
            )
            for state in range(values.shape[1])
        ]
    caption = "Each trajectory is simulated whole, from a fitted start."
    if max(shooting.pieces) > 1:
        caption = (
            f"A trajectory is simulated in up to {max(shooting.pieces)} stretches, each from a "
            "fitted start. Over a longer one, small errors grow too large, as they do in chaos."
        )
    rows: list[list[Cell]] = [
        [
            state,
            f"{size:.3g}",
            f"{noise:.3g}",
            f"{explained:.2%}",
            "more than noise" if odd else "like noise, or tiny",
        ]
        for state, size, noise, explained, odd in zip(
            task.data.states,
            adequacy.error,
            adequacy.noise,
            adequacy.explained,
            adequacy.patterned,
            strict=True,
        )
    ]
    columns = ["State", "Error", "Scatter about a smooth curve", "Variation explained", "Residuals"]
    return Section(
        "Simulation over data", [_grid(task, "simulation", caption, plots), Table(columns, rows)]
    )


def forecast_sections(
    task: DiscoverRequest, forecast: Forecast | None, conclusion: Conclusion
) -> list[Section]:
    title = "Prediction of held-out data"
    if forecast is None:
        return [Section(title, [Text("There were too few rows to hold any out.")])]
    parts = list(zip(forecast.times, forecast.measured, forecast.predicted, strict=True))
    plots = [
        _plot(
            task,
            number,
            state,
            Series("Held out", times, measured[:, state], "points", True),
            Series("Predicted", times, predicted[:, state]),
        )
        for number, (times, measured, predicted) in enumerate(parts[:_MOST_TRAJECTORIES_DRAWN])
        for state in range(measured.shape[1] * bool(len(times)))
    ]
    same = (
        "the same terms as"
        if forecast.fit.subset == conclusion.chosen.subset
        else "other terms than"
    )
    caption = (
        "The end of each trajectory was kept from the first search. Its best model, with "
        f"{same} the final one, predicts them here. Only then were they used."
    )
    return [Section(title, [_grid(task, "prediction", caption, plots) if plots else Text(caption)])]


def size_section(shooting: Shooting, conclusion: Conclusion) -> Section:
    def errors(fits: list[Fit]) -> tuple[list[int], list[float]]:
        return [len(f.subset) for f in fits], [max(100 * error(shooting, f), 1e-12) for f in fits]

    plot = Plot(
        name="sizes",
        caption="A term earns its place by cutting the error.",
        x_label="Terms",
        y_label="Error (% of the spread)",
        series=[
            Series(
                "Best of each size", *errors([fit for fit, _ in conclusion.by_size]), "line+points"
            ),
            Series("Chosen", *errors([conclusion.chosen]), "points"),
        ],
        log_y=True,
    )
    return Section("Error against number of terms", [plot])


def _plot(task: DiscoverRequest, number: int, state: int, *series: Series) -> Plot:
    data = task.data
    time = data.time.header if data.axis.kind == "numbers" else data.axis.label
    which = f", trajectory {number + 1}" * (len(data.trajectories) > 1)
    return Plot(x_label=time + which, y_label=data.columns[state].header, series=series)


def _grid(task: DiscoverRequest, name: str, caption: str, plots: list[Plot]) -> Panels:
    """A row for each trajectory, where that fits."""
    figure = panels(name, caption, plots)
    if len(task.data.trajectories) > _MOST_TRAJECTORIES_DRAWN:
        cut = f"Only the first {_MOST_TRAJECTORIES_DRAWN} trajectories are drawn."
        figure = replace(figure, caption=f"{figure.caption} {cut}")
    return replace(figure, columns=2) if len(task.data.states) in (2, 4) else figure
