"""Code sets, notches and mismatched filters, beside a plain L-BFGS descent on a rising p-norm.

    python benchmarks/waveforms.py developed|new [SEEDS]

Each gets 10 s on one core. Ours is measured on its exported files, by code that shares nothing with
the product. The baseline restarts from random phases and from noisy chirps in turn.
"""

import math
import sys
import tempfile
import time
from statistics import median

import numpy as np
from scipy import fft
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import psoapps

SECONDS = 10
CASES = {
    "developed": [
        {"length": 40, "codes": 4},
        {"length": 128, "codes": 4},
        {"length": 256, "codes": 8},
        {"length": 64, "notch": "0.2:0.25"},
        {"length": 64, "filter": 192},
    ],
    "new": [
        {"length": 100, "codes": 2},
        {"length": 63, "codes": 6},
        {"length": 300, "notch": "0.3:0.32,0.8:0.85", "notch_db": -35},
        {"length": 90, "notch": "0.05:0.15", "notch_db": -25},
        {"length": 40, "filter": 100, "loss_db": 1.5},
        {"length": 80, "codes": 2, "notch": "0.6:0.63"},
    ],
}


def frequencies(settings, per_bin):
    bands = [map(float, band.split(":")) for band in settings["notch"].split(",")]
    count = per_bin * settings["length"]
    return np.concatenate([np.linspace(a, b, math.ceil((b - a) * count) + 2) for a, b in bands])


def measured(settings, codes, filters):
    """Return the peak, in dB through a filter, or infinity if a limit is broken."""
    n, highest = codes.shape[1], 0.0
    if "notch" in settings:
        waves = np.exp(-2j * np.pi * np.outer(np.arange(n), frequencies(settings, 200)))
        if 10 * np.log10((np.abs(codes @ waves) ** 2).max() / n) > settings.get("notch_db", -30):
            return math.inf
    for j, taps in enumerate(codes if filters is None else filters):
        outputs = np.abs([np.correlate(code, taps, "full") for code in codes])
        main = outputs[j].max()
        if 10 * np.log10(n * np.vdot(taps, taps).real / main**2) > settings.get("loss_db", 1):
            return math.inf
        outputs[j, outputs[j].argmax()] = 0
        highest = max(highest, outputs.max() / main)
    return n * highest if filters is None else 20 * math.log10(highest)


def ours(settings, seed):
    with tempfile.TemporaryDirectory() as folder:
        psoapps.solve("polyphase", settings=settings, seed=seed, time=SECONDS, out=folder)
        codes = np.atleast_2d(np.load(f"{folder}/code.npy"))
        filters = np.atleast_2d(np.load(f"{folder}/filter.npy")) if "filter" in settings else None
    return measured(settings, codes, filters)


class Descent:
    """The logarithm of the sidelobes' p-norm, with quadratic penalties for the limits."""

    def __init__(self, settings):
        self.n, self.m = settings["length"], settings.get("codes", 1)
        self.taps = settings.get("filter", 0)
        self.size = fft.next_fast_len(self.n + (self.taps or self.n) - 1)
        self.offset = max(self.taps - self.n, 0) // 2
        self.most_loss = (settings.get("loss_db", 1) - 0.005) * math.log(10) / 10
        self.waves = None
        if "notch" in settings:
            limit = math.sqrt(self.n * 10 ** ((settings.get("notch_db", -30) - 0.1) / 10))
            grid = np.outer(np.arange(self.n), frequencies(settings, 24))
            self.waves = np.exp(-2j * np.pi * grid) / limit

    def parts(self, x):
        codes = np.exp(1j * x[: self.m * self.n]).reshape(self.m, self.n)
        return codes, x[self.m * self.n :].view(complex)[None] if self.taps else None

    def start(self, rng, chirp):
        t = np.arange(self.n)
        phases = rng.normal(0, 0.3 if chirp else 10, (self.m, self.n)) + np.pi * t**2 / self.n
        taps = np.zeros(self.taps, complex)
        if self.taps:
            taps[self.offset : self.offset + self.n] = np.exp(1j * phases[0])
        return np.concatenate([phases.ravel(), taps.view(float)])

    def __call__(self, x, p):
        (codes, taps), own = self.parts(x), np.arange(self.m)
        sent = fft.fft(np.pad(codes, [(0, 0), (self.offset, 0)]), self.size)
        through = sent if taps is None else fft.fft(taps, self.size)
        output = fft.ifft(sent[:, None] * through.conj())
        main = output[0, 0, 0]
        output[own, own, 0] = 0
        squares = output.real**2 + output.imag**2
        highest = squares.max()
        weights = np.maximum(squares / highest, 1e-20 ** (2 / p)) ** (p / 2 - 1)
        total = (weights * squares).sum()
        value = math.log(highest) / 2 + math.log(total / highest) / p
        adjoint, over = weights * output / total, 0.0
        if taps is not None:
            energy = np.vdot(taps, taps).real
            over = max(math.log(self.n * energy / abs(main) ** 2) - self.most_loss, 0)
            pull = 400 * p * over
            value += pull * over / 4 - math.log(abs(main))
            adjoint[0, 0, 0] = -(1 + pull) / main.conjugate()
        adjoint = fft.fft(adjoint)
        by_codes = fft.ifft((adjoint * through).sum(axis=1))[:, self.offset : self.offset + self.n]
        by_taps = fft.ifft((adjoint.conj() * sent[:, None]).sum(axis=0))[:, : self.taps or self.n]
        if self.waves is not None:
            spectra = codes @ self.waves
            excess, weight = np.maximum(np.abs(spectra) - 1, 0), p / spectra.size
            value += weight * (excess**2).sum()
            by_codes += 2 * weight * (excess * spectra / np.abs(spectra)) @ self.waves.conj().T
        by_phases = (codes.conj() * (by_codes if self.taps else by_codes + by_taps)).imag.ravel()
        rest = (by_taps + pull * taps / energy).ravel().view(float) if self.taps else []
        return value, np.concatenate([by_phases, rest])


def baseline(settings, seed):
    rng, descent, best = np.random.default_rng(seed), Descent(settings), math.inf
    deadline, options = time.perf_counter() + SECONDS, {"maxiter": 1_500, "ftol": 1e-8}

    def stop_in_time(_):
        if time.perf_counter() > deadline:
            raise StopIteration

    for restart in range(10**6):
        x = descent.start(rng, chirp=restart % 2 == 0)
        for p in (2, 8, 32, 128, 512, 2048):
            x = minimize(
                descent, x, (p,), "L-BFGS-B", True, callback=stop_in_time, options=options
            ).x
        best = min(best, measured(settings, *descent.parts(x)))
        if time.perf_counter() > deadline:
            break
    return best


if __name__ == "__main__":
    seeds = range(1, 1 + int(sys.argv[2]) if sys.argv[2:] else 4)
    with threadpool_limits(1):
        for case in CASES[sys.argv[1]]:
            rows = [(ours(case, seed), baseline(case, seed)) for seed in seeds]
            mine, theirs = zip(*rows, strict=True)
            print(
                f"{case}: {median(mine):.3f} (worst {max(mine):.3f}), "
                f"baseline {median(theirs):.3f}",
                flush=True,
            )
