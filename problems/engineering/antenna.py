"""A symmetric broadside line array of 20 elements, half a wavelength apart (after Dolph 1946)."""

from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import Level, Plot, Section, Series
from psoapps.core.problem import Problem, Readings
from psoapps.core.settings import number, setting, whole
from psoapps.core.space import Space
from psoapps.core.structure import Components, Minimax, Outputs
from psoapps.core.variables import Variable


@dataclass(frozen=True)
class AntennaSettings:
    pairs: int = setting(10, whole(2, 50), "Pairs of elements")
    edge: float = setting(8.0, number(0.5, 80), "Where the side lobes begin, degrees off broadside")


def _pair_patterns(degrees: Vector, pairs: int) -> Matrix:
    """Return each pair's term of the array factor, as (angle, pair)."""
    phases: Matrix = np.outer(np.sin(np.radians(degrees)), np.pi * (np.arange(pairs) + 0.5))
    return np.cos(phases)


def antenna_array(settings: AntennaSettings) -> Problem:
    angles = settings.edge + 0.1 * np.arange(int(10 * (90 - settings.edge) + 1e-9) + 1)
    patterns = _pair_patterns(angles, settings.pairs)
    both_signs = np.vstack([patterns, -patterns])

    def evaluate(amplitudes: Matrix) -> Outputs:
        with np.errstate(all="ignore"):  # With every amplitude 0 there is no beam.
            highest = np.abs(amplitudes @ patterns.T).max(1)
            return Outputs(20 * np.log10(highest / amplitudes.sum(1)))

    def components(amplitudes: Matrix) -> tuple[Outputs, Components]:
        with np.errstate(all="ignore"):
            main = amplitudes.sum(axis=1, keepdims=True)
            lobes = amplitudes @ both_signs.T / main
            jacobian = (both_signs - lobes[:, :, None]) / main[:, :, None]
            return Outputs(20 * np.log10(lobes.max(axis=1))), Components(lobes, jacobian)

    def readings(amplitudes: Vector) -> Readings:
        directivity = 2 * amplitudes.sum() ** 2 / (amplitudes @ amplitudes)
        quantities = {
            "amplitudes over the largest": (amplitudes / amplitudes.max()).tolist(),
            "directivity (dBi)": float(10 * np.log10(directivity)),
        }
        return Readings(np.empty(0), np.empty(0), np.empty(0), quantities)

    def pictures(amplitudes: Vector) -> list[Section]:
        level = float(evaluate(amplitudes[None]).objective[0])
        return [Section("The pattern", [_pattern_plot(amplitudes, level)])]

    return Problem(
        name="antenna-array",
        title="Antenna array",
        description=(
            "The feed amplitudes, from the centre pair outwards, of a "
            f"{2 * settings.pairs}-element broadside line array with the lowest side lobes beyond "
            f"{settings.edge:g} degrees, on a grid of 0.1 degrees. Scaling all the amplitudes "
            "changes nothing. After Dolph (1946)."
        ),
        space=Space(Variable(f"a{pair + 1}", 0, 1) for pair in range(settings.pairs)),
        evaluate=evaluate,
        goal="side-lobe level",
        unit="dB",
        structure=Minimax(components=components),
        readings=readings,
        pictures=pictures,
    )


def _pattern_plot(amplitudes: Vector, level: float) -> Plot:
    angles = np.linspace(-90, 90, 1801)
    patterns = _pair_patterns(angles, len(amplitudes))

    def gain(feed: Vector) -> Vector:
        magnitude: Vector = np.maximum(np.abs(patterns @ feed) / feed.sum(), 1e-9)
        return 20 * np.log10(magnitude)

    return Plot(
        name="pattern",
        caption="The array factor, beside that of equal amplitudes.",
        x_label="Angle from broadside (degrees)",
        y_label="Array factor (dB)",
        series=[
            Series("This design", angles, gain(amplitudes)),
            Series("Equal amplitudes", angles, gain(np.ones_like(amplitudes)), muted=True),
        ],
        levels=[Level("Highest side lobe", level)],
        y_range=(level - 25, 2),
    )
