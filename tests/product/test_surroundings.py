"""Whole commands, run with odd locales, closed streams, read-only folders and the like."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import psoapps
from psoapps.report.folder import locked

COMMAND = [sys.executable, "-m", "psoapps"]
QUICK = ["solve", "sphere", "--algo", "pso", "--no-refine", "--evals", "400", "--seed", "1"]
BEAM = """
name: poutre-é
variables: {épaisseur: {bounds: [1, 2], unit: µm}, alliage: {choices: {file: métaux.csv}}}
constants: {résistance: 1.2}
minimize: épaisseur * alliage.densité
constraints: {tenue: épaisseur >= résistance}
"""


def run(*words, **variables):
    return subprocess.run(
        [*COMMAND, *words], capture_output=True, env=os.environ | variables, check=False
    )


def stored(folder):
    assert Path(folder, "report.html").stat().st_size
    return json.loads(Path(folder, "result.json").read_bytes())


@pytest.mark.parametrize("strict", [{}, {"PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}])
def test_spaces_and_accents_work_in_a_c_locale(write, monkeypatch, strict):
    Path("mes données").mkdir()
    monkeypatch.chdir("mes données")
    write("métaux.csv", "nom,densité\nacier,8\nbéryllium,2\n")
    words = [write("ma poutre é.yaml", BEAM), "--set", "résistance=1.5", "--runs", "2"]

    done = run("solve", *words, "--workers", "2", LC_ALL="C", LANG="C", **strict)

    assert done.returncode == 0, done.stderr
    [folder] = Path("results").iterdir()
    assert stored(folder)["variables"] == {"épaisseur": pytest.approx(1.5), "alliage": "béryllium"}
    assert f"Report: {folder}" in done.stdout.decode()


@pytest.mark.parametrize(("words", "code"), [([*QUICK, "--json"], 0), (["solve", "nothing"], 2)])
def test_a_closed_pipe_costs_neither_the_report_nor_the_exit_code(words, code):
    unread, pipe = os.pipe()
    os.close(unread)

    done = subprocess.run([*COMMAND, *words, "--out", "o"], stdout=pipe, stderr=pipe, check=False)

    os.close(pipe)
    assert done.returncode == code
    assert code or stored("o")["evaluations"] == 400


def test_a_command_needs_no_standard_streams():
    shell = ["sh", "-c", '"$@" <&- >&- 2>&-', "sh"]

    subprocess.run([*shell, *COMMAND, *QUICK, "--out", "o"], check=True)

    assert stored("o")["evaluations"] == 400


def test_two_first_runs_at_once_share_a_cache_but_no_folder():
    variables = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").resolve())}

    both = [subprocess.Popen([*COMMAND, *QUICK], env=variables) for _ in range(2)]

    assert [each.wait() for each in both] == [0, 0]
    first, second = map(stored, Path("results").iterdir())
    assert first["variables"] == second["variables"]
    assert b"compiling" not in run(*QUICK, **variables).stderr
    compiled = {path.name.partition(".")[0] for path in Path("cache").rglob("*.nbi")}
    assert not compiled & {"integrate", "ssrp_kernels", "differential", "descent"}


def test_a_folder_in_use_is_refused_and_no_lock_is_left():
    with locked(Path("o")):
        refused = run(*QUICK, "--out", "o")

    assert (refused.returncode, b"another run is using" in refused.stderr) == (2, True)
    assert not list(Path("o").iterdir())


def test_an_install_and_a_home_that_cant_be_written_to():
    install, blocked = Path("site/psoapps"), str(Path("home").resolve())
    for part in ("", "algorithms", "configs", "problems"):
        source = Path(psoapps.__file__).parent / part
        shutil.copytree(
            source, install / part, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True
        )
    for path in [Path(blocked), *(p.with_name("__pycache__") for p in install.rglob("*.py"))]:
        path.touch()  # A file in a folder's place stops root too.
    home_variables = ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "NUMBA_CACHE_DIR")
    variables = dict.fromkeys(home_variables, blocked) | {
        "TMPDIR": str(Path.cwd()),
        "PYTHONPATH": "site",
    }

    first, second = (run(*QUICK, "--out", out, **variables) for out in "ab")

    assert stored("a")["objective"] == stored("b")["objective"]
    assert (b"compiling" in first.stderr, b"compiling" in second.stderr) == (True, False)


def test_a_second_fit_compiles_nothing(cli):
    cli("example hiv-decay")

    _, second = (run("fit", "hiv-decay.yaml", "hiv-decay.csv", "--seed", seed) for seed in "12")

    assert (second.returncode, b"compiling" in second.stderr) == (0, False)


SPAWNING = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import psoapps


def bowl(x):
    return float(((x - 1) ** 2).sum())


def best(seed):
    return psoapps.solve("sphere", algorithm="pso", refine=False, evals=400, seed=seed).objective


if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    alone = psoapps.minimize(bowl, [(-2, 2)] * 2, rng=1, max_evals=300)
    with ProcessPoolExecutor(2) as pool:
        for workers in (2, pool, pool.map):
            spread = psoapps.minimize(bowl, [(-2, 2)] * 2, rng=1, max_evals=300, workers=workers)
            assert spread.fun == alone.fun
        runs = psoapps.solve(
            "sphere", algorithm="pso", refine=False, evals=400, seed=1, runs=2, workers=pool
        ).runs
        assert [run.objective for run in runs] == list(pool.map(best, [1, 2]))
    print("same")
"""


def test_the_spawn_start_method_gives_the_same_answers(write):
    printed = subprocess.check_output([sys.executable, write("program.py", SPAWNING)], text=True)

    assert printed == "same\n"
