"""Radar codes of any length.

    python benchmarks/polyphase.py quality|cost|barker [LENGTH ...]|binary [LENGTH ...]

`quality` is the median of seeds 1-5 at 10 s. `barker` and `binary` give each length up to ten
minutes on two workers, from one seed, and stop at the best known peak.
"""

import resource
import sys
import time
from statistics import median

import numpy as np

import psoapps
from psoapps.problems.radar.polyphase import polyphase

CASES = [
    *(({"length": n}, "peak_sidelobe") for n in (16, 32, 64, 128, 256, 1024)),
    ({"length": 13, "phases": 2}, "peak_sidelobe"),
    ({"length": 64, "phases": 2}, "peak_sidelobe"),
    ({"length": 64, "phases": 16}, "peak_sidelobe"),
    ({"length": 128, "lags": "1:32"}, "window_peak_sidelobe"),
    ({"length": 64, "doppler": 0.25}, "doppler_psl_db"),
]


def quality():
    for settings, key in CASES:
        results = [
            psoapps.solve("polyphase", settings=settings, seed=s, time=10) for s in range(1, 6)
        ]
        assert all(check.agrees for each in results for check in each.checks)
        figure = median(r.details[key] for r in results)
        seconds = median(r.seconds for r in results)
        print(f"{settings}: {key} {figure:.4g} in {seconds:.2g} s", flush=True)


def record(phases, lengths):
    for length in map(int, sys.argv[2:] or lengths):
        settings = {"length": length, "phases": phases}
        known = polyphase(settings).best_known
        target = known.value + 1e-9 if known else None
        result = psoapps.solve(
            "polyphase", settings=settings, seed=1, time=600, workers=2, target=target
        )
        chips = np.exp(1j * (np.pi * result["symbol"] if phases == 2 else result["phase"]))
        peak = np.abs(np.correlate(chips, chips, "full")[length:]).max()
        print(f"{length}: {peak:.4f} in {result.seconds:.1f} s", flush=True)


def barker():
    record("continuous", (57, 59, 61))


def binary():
    record(2, (48, 51, 64))


def cost():
    for length in (256, 1024, 4096, 16_384):
        p_norm = polyphase({"length": length}).structure.p_norm
        phases, times = np.random.default_rng(0).random((16_384 // length, length)), []
        for _ in range(30):
            start = time.perf_counter()
            p_norm(phases, 8)
            times.append((time.perf_counter() - start) / len(phases))
        each = min(times)
        print(
            f"{length}: {1e6 * each:.0f} µs, {1e9 * each / length / np.log2(length):.1f} ns / N "
            "log N"
        )
    result = psoapps.solve("polyphase", settings={"length": 16_384}, seed=1, time=10)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"16,384 chips in 10 s: peak {result.objective:.2f}, {memory:.0f} MB")


if __name__ == "__main__":
    {"quality": quality, "barker": barker, "binary": binary, "cost": cost}[sys.argv[1]]()
