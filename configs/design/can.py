"""The can of least metal. Run `python can.py`, or `psoapps solve can.py:can` for a report."""

import math

import psoapps


def metal(radius: float, height: float) -> float:
    return 2 * math.pi * radius * (radius + height)


can = psoapps.Problem(
    name="can",
    variables={
        "radius": {"bounds": (1, 10), "unit": "cm"},
        "height": {"bounds": (1, 30), "unit": "cm"},
    },
    constants={"volume": 330},
    minimize=metal,
    unit="cm^2",
    constraints={"holds": "pi * radius^2 * height >= volume", "grip": "radius <= 3.3"},
)

if __name__ == "__main__":
    print(*psoapps.solve(can, seed=1).summary, sep="\n")
