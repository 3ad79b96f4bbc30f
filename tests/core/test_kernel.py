import ctypes
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from psoapps.core import native
from psoapps.core.kernel import inner_kernel, kernel

HEADER = "from psoapps.core.kernel import kernel\n"
PROGRAM = """
import caller
from psoapps.core.compiler import stopwatch
compiled = []
with stopwatch(lambda: compiled.append(1)):
    print(caller.outer(1.0), "compiled" if compiled else "cached")
"""


def write_kernels(increment):
    Path("callee.py").write_text(f"{HEADER}@kernel\ndef inner(x): return x + {increment}")
    if not Path("caller.py").exists():
        body = "from callee import inner\n@kernel\ndef outer(x): return 2 * inner(x)"
        Path("caller.py").write_text(HEADER + body)


def run():
    return subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], text=True).strip()


def test_cache_is_used_until_a_callee_in_another_file_changes_or_it_is_damaged(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    write_kernels(increment=1)
    assert [run(), run()] == ["4.0 compiled", "4.0 cached"]

    write_kernels(increment=2)
    assert run() == "6.0 compiled"

    for file in Path("cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:20])
    assert [run(), run()] == ["6.0 compiled", "6.0 cached"]


def test_damage_that_still_unpickles_is_found_before_the_code_runs(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    write_kernels(increment=1.234375)
    assert run() == "4.46875 compiled"

    for file in Path("cache").rglob("*.nbc"):
        constant, other = np.float64(1.234375).tobytes(), np.float64(7).tobytes()
        assert constant in file.read_bytes()
        file.write_bytes(file.read_bytes().replace(constant, other))
    assert [run(), run()] == ["4.46875 compiled", "4.46875 cached"]

    for file in Path("cache").rglob("*.nb?"):
        content = file.read_bytes()
        file.write_bytes(content[:300] + bytes(600) + content[900:])
    assert [run(), run()] == ["4.46875 compiled", "4.46875 cached"]


def without_a_writable_home(monkeypatch):
    write_kernels(increment=1)
    Path("__pycache__").touch()  # A file in a folder's place stops root too.
    for variable in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.setenv(variable, str(Path("__pycache__").resolve()))
    monkeypatch.setenv("TMPDIR", str(Path.cwd()))


def test_temporary_files_hold_the_cache_where_nothing_else_is_writable(monkeypatch):
    without_a_writable_home(monkeypatch)

    assert [run(), run()] == ["4.0 compiled", "4.0 cached"]


def test_a_cache_that_others_could_write_to_is_not_used(monkeypatch):
    without_a_writable_home(monkeypatch)
    folder = Path(f"psoapps-cache-{os.getuid()}")
    folder.mkdir()
    folder.chmod(0o777)

    assert [run(), run()] == ["4.0 compiled", "4.0 compiled"]
    assert not list(folder.iterdir())


def test_code_that_was_saved_for_other_types_is_not_run(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    write_kernels(increment=1)
    run()
    subprocess.run([sys.executable, "-B", "-c", "import caller; caller.outer(1)"], check=True)
    for_floats, for_integers = sorted(Path("cache").rglob("caller*.nbc"))

    for_floats.write_bytes(for_integers.read_bytes())

    assert [run(), run()] == ["4.0 compiled", "4.0 cached"]


def test_cache_notices_a_constant_that_is_imported(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "cache")
    body = "from numbers_used import STEP\n@kernel\ndef outer(x): return x + STEP"
    Path("caller.py").write_text(HEADER + body)

    for step in (1, 2):
        Path("numbers_used.py").write_text(f"STEP = {step}")
        assert [run(), run()] == [f"{1.0 + step} compiled", f"{1.0 + step} cached"]


@inner_kernel
def call_inlined(address, states, out):
    native.call(address, 2.0, states, states[1:], out[1:])


@kernel
def call_from_kernel(address, states, out):
    call_inlined(address, states, out)


def test_an_inner_kernel_passes_slices_to_machine_code():
    @ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.POINTER(ctypes.c_double)] * 3)
    def routine(t, states, inputs, out):
        out[0] = t * states[0] + inputs[0]

    out = np.zeros(2)
    call_from_kernel(ctypes.cast(routine, ctypes.c_void_p).value, np.array([3.0, 4.0]), out)

    assert out.tolist() == [0, 10]
