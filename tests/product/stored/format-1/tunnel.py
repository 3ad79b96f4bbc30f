from pathlib import Path


def measure(x, y):
    Path(__file__).with_name("calls.log").touch()
    return {"drag": (x - 0.3) ** 2 + (y - 0.6) ** 2}
