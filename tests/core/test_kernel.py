import subprocess
import sys
from pathlib import Path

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


def test_kernels_run_where_no_folder_is_writable(monkeypatch):
    write_kernels(increment=1)
    Path("__pycache__").touch()  # A file in a folder's place stops root too.
    for variable in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.setenv(variable, str(Path("__pycache__").resolve()))

    assert run() == "4.0 compiled"
