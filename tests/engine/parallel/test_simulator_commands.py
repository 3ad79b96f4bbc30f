import csv
import json
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import psoapps
from psoapps.inputs.entry import Entry
from psoapps.problems.external.failure import FailureError
from psoapps.problems.external.patterns import Pattern

PYTHON = [sys.executable, "-IS"]


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_a_command_is_solved_within_its_budget_each_call_in_a_folder_of_its_own(bench, cli):
    result = cli("solve --seed 1 --json --out out", bench.problem()).json

    assert result["variables"] == pytest.approx({"x": 0.5, "y": 1.5}, abs=1e-3)
    assert len(set(bench.points)) + 1 == len(bench.points) == result["evaluations"] == 60
    assert len({call["cwd"] for call in bench.calls}) == 60
    assert [(float(r["x"]), float(r["y"])) for r in table("out/evaluations.csv")] == bench.points
    assert result["check_evaluations"] == 0
    assert bench.leaves_nothing_running()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("sys.exit('mesh is inside out')", "exit code 1"),
        ("print('mesh is inside out', flush=True); os.kill(os.getpid(), 9)", "signal 9"),
        ("print('mesh is inside out'); sys.exit()", "output.json was not written"),
        ("open(sys.argv[2], 'w').write('mesh is inside out'); sys.exit()", "not a JSON object"),
        ("x = float('nan')", "is NaN"),
    ],
)
def test_a_point_that_fails_keeps_its_log_and_the_run_goes_on(fault, cause, bench):
    problem = bench.problem(f"if x > 1.5: {fault}")

    result = psoapps.solve(problem, seed=1, evals=12, out="out")

    failed = [row for row in table("out/evaluations.csv") if row["failure"]]
    assert result.failed_evaluations == len(failed) == sum(x > 1.5 for x, _ in bench.points) > 0
    assert cause in failed[0]["failure"]
    assert "mesh" not in fault or "mesh is inside out" in Path("out", failed[0]["log"]).read_text()


def test_a_timeout_ends_the_whole_tree_even_what_has_detached(bench):
    orphan = "import subprocess as s; print(s.Popen(['sleep', '300'], start_new_session=True).pid)"
    hang = (
        "if len(open(home + '/calls.log').readlines()) == 2:\n"
        f"    import subprocess; subprocess.run([sys.executable, '-c', {orphan!r}], "
        "stdout=open(home + '/pid', 'w'))\n    time.sleep(300)"
    )

    psoapps.solve(bench.problem(hang, timeout=2), seed=1, evals=4, out="out")

    assert "timeout of 2 s" in table("out/evaluations.csv")[1]["failure"]
    assert bench.gone(int(Path("pid").read_text()))
    assert bench.leaves_nothing_running()


def test_a_simulator_that_always_fails_ends_the_run_with_its_own_words(bench, cli):
    done = cli("solve --evals 500", bench.problem("sys.exit('licence server is down')"))

    assert done.code == 1
    assert "licence server is down" in done.err
    assert len(bench.calls) <= 16


def test_a_template_and_patterns_serve_an_old_solver(write):
    Path("deck.inp").write_bytes(
        b"* \xb5m {not_ours}\r\n{x:8.3f}{{ n }} {alloy.rho} {v} {v[1]}\r\n"
    )
    write(
        "old.py",
        "import sys\n"
        "deck = sys.stdin.buffer.read()\n"
        "assert deck == b'* \\xb5m {not_ours}\\r\\n   1.5003 7.5 1.0 2.0 2.0\\r\\n', deck\n"
        "assert open('mesh.dat').read() == 'mesh'\n"
        "print('STRESS = 9.9\\nSTRESS =  1.25D+02 MPA\\nMODE 1 3.5\\nMODE 2 0.5-101')\n"
        "open('w.out', 'w').write('weight: -4')",
    )
    write("mesh.dat", "mesh")
    command = {
        "run": [*PYTHON, "old.py"],
        "template": "deck.inp",
        "files": ["mesh.dat"],
        "outputs": {
            "stress": "STRESS",
            "modes": {"pattern": r"MODE \d (\S+)", "all": True},
            "weight": {"pattern": "weight", "file": "w.out"},
        },
    }
    variables = {"x": [1.5, 1.5], "n": {"choices": [3]}, "alloy": {"choices": {"a": {"rho": 7.5}}}}
    problem = psoapps.Problem(
        variables=variables,
        constants={"v": [1.0, 2.0]},
        command=command,
        minimize="stress + weight + modes[0] + 1e101 * modes[1]",
    )

    result = psoapps.solve(problem)

    assert (result.objective, result.evaluations, result.stop) == (125.0, 2, "exhausted")


@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "{:.17E}", " = {:.17g} V"]))
def test_a_pattern_reads_back_any_number(number, form):
    assert Pattern.read(Entry("out", "")).pick("out", f"out {form.format(number)}\n") == number


@pytest.mark.parametrize(
    "text",
    [
        "out = ******",
        "out = 1,5",
        "out =\n7",
        "in = 3",
        "out2 = 9",
        "out 4.7k",
        "out 12:30",
        "out info",
    ],
)
def test_a_pattern_does_not_guess(text):
    with pytest.raises(FailureError):
        Pattern.read(Entry("out", "")).pick("out", text)


def test_values_reach_the_command_as_data():
    label = "a b; touch owned $(id) {x}"
    code = "import sys, json; print(json.dumps({'n': len(sys.argv[1])}))"
    problem = psoapps.Problem(
        variables={"x": [0, 0], "name": {"choices": [label]}},
        command={"run": [*PYTHON, "-c", code, "{name}"]},
        minimize="n",
    )

    assert psoapps.solve(problem).objective == len(label)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"command": {"run": ["no-such-solver"]}}, "'no-such-solver' is not on the PATH"),
        ({"command": {"run": ["./solver.py"]}}, "not executable"),
        ({"command": {"run": "cat {input} > out"}}, "no shell"),
        ({"command": {"run": ["cat", {"input": None}]}}, "quotes round a placeholder"),
        ({"command": {"run": ["cat"], "template": "nothing"}}, "does not exist"),
        ({"command": {"run": ["cat"], "template": "deck"}}, "line 2: unknown name 'Y'"),
        ({"command": {"run": ["cat"], "input": "../x"}}, "plain file name"),
        ({"command": {"run": ["cat"], "outputs": {"cost": "("}}}, "no regular expression"),
        ({"command": {"run": ["cat"], "outputs": {"cost": "c"}}}, "unknown output 'reach'"),
        ({"minimize": "costs"}, "Did you mean 'cost'"),
        ({"python": "solver.py:f"}, "both `python` and `command`"),
        ({"timeout": 0}, "above 0"),
    ],
)
def test_a_bad_command_is_refused_after_one_call_at_most(keys, said, bench, cli, write):
    write("deck", "{x}\n{Y}\n")

    done = cli("solve --out out", bench.problem(**keys))

    assert (done.code, said in done.err) == (2, True), done.err
    assert len(bench.calls) <= 1
    assert not Path("out").exists()


def test_an_expensive_function_may_hang_crash_print_and_raise(write, cli):
    write(
        "model.py",
        "import os, time\n"
        "def f(k):\n"
        "    print('chatter', k)\n"
        "    if k == 0: time.sleep(300)\n"
        "    if k == 1: os._exit(3)\n"
        "    return {'cost': 1 / (k - 2) + k}\n",
    )
    keys = {
        "variables": {"k": {"bounds": [0, 6], "type": "integer"}},
        "python": "model.py:f",
        "minimize": "cost",
    }

    result = cli(
        "solve --json --out out",
        write("p.yaml", json.dumps(keys | {"expensive": True, "timeout": 1})),
    ).json

    rows = {row["k"]: row for row in table("out/evaluations.csv")}
    assert (result["variables"], result["stop"], len(rows)) == ({"k": 3}, "exhausted", 7)
    for k, cause in enumerate(["timeout", "exit code 3", "ZeroDivisionError"]):
        assert cause in rows[str(k)]["failure"]
        assert f"chatter {k}" in Path("out", rows[str(k)]["log"]).read_text()


def test_evaluate_calls_the_simulator_once(bench, cli, write):
    result = cli("evaluate --json", bench.problem(), write("x.yaml", "{x: 0, y: 1}")).json

    assert (result["objective"], bench.points) == (2, [(0, 1)])


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs the program ngspice")
def test_the_amplifier_example_agrees_with_circuit_theory(cli):
    cli("example amplifier")

    result = cli("solve amplifier.yaml --seed 1 --workers 2 --json").json

    r, found = result["variables"], result["details"]["quantities"]
    assert result["feasible"]
    assert result["objective"] < 2.5
    # The collector's current is set by its resistor, and the gain by that over the emitter's.
    current = (9 - found["collector_level"]) / r["RC"]
    assert 10 ** (found["gain"] / 20) == pytest.approx(
        r["RC"] / (r["RE"] + 0.026 / current), rel=0.1
    )


def test_a_pattern_is_not_part_of_a_longer_name():
    assert Pattern.read(Entry("f", "")).pick("f", "f = 5\nf2 = 9\ndf = 1\n") == 5


@pytest.mark.parametrize("listed", [[], ["result.txt"]])
def test_an_old_result_is_neither_read_nor_replaced(listed, write, cli):
    old = write("result.txt", "f = -9")
    outputs = {"f": {"pattern": "f", "file": "result.txt"}}
    command = {"run": ["true", "result.txt"], "outputs": outputs, "files": listed}
    write("p.yaml", json.dumps({"variables": {"x": [0, 1]}, "command": command, "minimize": "f"}))

    done = cli("solve p.yaml --evals 3")

    assert "first 3 points" in done.err
    assert "result.txt was not written" in done.err
    assert Path(old).read_text() == "f = -9"


def test_a_command_runs_in_a_study(bench):
    plan = {"problems": [bench.problem()], "algorithms": ["auto"], "runs": 2, "evals": 8}

    result = psoapps.study(plan, out="study")

    assert [row["runs"] for row in result.summary] == [2]
    assert len(bench.calls) <= 2 * 8 + 1


def test_a_resume_watches_a_file_within_an_argument(bench, cli, write):
    write("mesh.txt", "coarse")
    run = [sys.executable, "-IS", "solver.py", "{input}", "{output}", "--mesh={folder}/mesh.txt"]
    cli(f"solve {bench.problem(command={'run': run})} --evals 3 --out out")
    write("mesh.txt", "fine")

    assert "mesh.txt changed" in cli("solve p.yaml --out out --resume").err


def test_a_resume_keeps_each_limit_that_is_not_given_again(bench, cli):
    cli(f"solve {bench.problem()} --evals 5 --out out")

    assert cli("solve p.yaml --out out --resume --target=-5 --json").json["evaluations"] == 5
    assert len(bench.calls) == 5
