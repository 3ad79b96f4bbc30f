import itertools
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

import psoapps
from psoapps import InputError
from psoapps.core import capacity
from psoapps.inputs.tables import read_table
from psoapps.problems.radar.code_files import read_codes
from psoapps.workflows.problems import load_problem
from psoapps.workflows.study.plan import read_plan

LIMITS = [each for each in vars(capacity).values() if isinstance(each, capacity.Capacity)]
X = {"variables": {"x": [0, 1]}, "minimize": "x"}
DECAY = {"equations": {"y": "-y"}, "initial": {"y": 1}}
STUDY = {"problems": ["sphere"], "algorithms": ["pso"]}
SHEET = "xl/worksheets/sheet1.xml"
LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(30))


def refusal(limit):
    return pytest.raises(InputError, match=re.escape(f"over {limit.most:,} {limit.what}"))


def workbook(old=b"", new=b"", repeats=1):
    """Return a small workbook, with something in its sheet's XML replaced."""
    book = Workbook()
    for row in (["t", "y"], [0, 1], [1, 2]):
        book.active.append(row)
    book.save("plain.xlsx")
    with (
        zipfile.ZipFile("plain.xlsx") as plain,
        zipfile.ZipFile("book.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as changed,
    ):
        for name in plain.namelist():
            with changed.open(name, "w") as part:
                content = plain.read(name)
                before, found, after = content.partition(old if name == SHEET else b"\0")
                part.writelines([before, *[new] * repeats * bool(found), found, after])
    return Path("book.xlsx")


def test_the_manual_lists_every_limit(repository):
    page = (repository / "docs" / "limits.md").read_text(encoding="utf-8")
    sizes = page.partition("## Sizes")[2].partition("\n## ")[0]

    listed = re.findall(r"^\| ([\d,]+) \| (.*) \|$", sizes, re.MULTILINE)

    assert listed == [(f"{each.most:,}", each.what) for each in LIMITS]


def test_the_limits_load_without_numpy():
    program = "import sys, psoapps.core.capacity; sys.exit('numpy' in sys.modules)"

    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def doubling(form, first, count):
    return {"a0": first} | {f"a{i + 1}": form.format(f"a{i}", i) for i in range(count)}


PROBLEMS = {
    "DOCUMENT_BYTES": lambda: "#" * 5_000_001,
    "DOCUMENT_VALUES": lambda: LAUGHS,
    "DOCUMENT_CHARACTERS": lambda: f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 60}]",
    "DOCUMENT_LEVELS": lambda: f"a: &a {'[' * 30}{']' * 30}\nb: {'[' * 30}*a{']' * 30}",
    "FORMULA_CHARACTERS": lambda: X | {"minimize": "x" * 50_001},
    "FORMULA_LEVELS": lambda: X | {"minimize": "*".join("x" * 20_000)},
    "SUMMANDS": lambda: X | {"minimize": "+".join("x" * 20_000)},
    "VECTOR_ENTRIES": lambda: X | {"let": doubling("[{0}, {0}]", "x", 60)},
    "ENTRIES": lambda: X | {"let": doubling("{0} + {1}", "x * linspace(0, 1, 1e5)", 200)},
    "VARIABLES": lambda: X | {"variables": {n: {"bounds": [0, 1], "size": 6_000} for n in "xy"}},
    "CHOICES": lambda: X | {"variables": {"x": {"choices": [*range(100_001)]}}},
    "ALL_CHOICES": lambda: X | {"variables": {"x": {"choices": [*range(300)], "size": 10_000}}},
    "OBJECTIVES": lambda: X | {"minimize": {f"f{i}": f"(x - {i})^2" for i in range(11)}},
    "CONSTRAINTS": lambda: X | {"constraints": ["x <= linspace(1, 2, 20001)"]},
}


@pytest.mark.parametrize("limit", PROBLEMS)
def test_too_large_a_problem_is_refused_with_its_file(write, limit):
    with refusal(getattr(capacity, limit)) as refused:
        load_problem(write("big.yaml", PROBLEMS[limit]()), {})

    assert str(refused.value).startswith("big.yaml")


def test_the_longest_sum_keeps_its_signs(write):
    terms = "".join(f" {'+-'[i % 3 == 0]} {i} * x" for i in range(capacity.SUMMANDS.most))
    problem = load_problem(write("sum.yaml", X | {"minimize": terms}), {})

    expected = sum(-i if i % 3 == 0 else i for i in range(capacity.SUMMANDS.most))
    assert problem.evaluate(np.ones((1, 1))).objective == [expected]


def test_a_batch_too_large_to_hold_at_once_gives_the_same_values(write):
    keys = X | {"minimize": "sum(x * linspace(0, 2, 1e5))", "constraints": ["[x, 1] <= 2"]}
    x = np.linspace(0, 1, 120)[:, None]

    outputs = load_problem(write("wide.yaml", keys), {}).evaluate(x)

    assert outputs.objective == pytest.approx(1e5 * x[:, 0])
    assert outputs.slacks == pytest.approx(np.hstack([1 - x / 2, np.full_like(x, 0.5)]))


def test_sums_that_share_sums_are_not_expanded(write):
    keys = X | {"let": doubling("{0} + {0}", "x^2", 60), "minimize": "a60"}

    assert load_problem(write("p.yaml", keys), {}).evaluate(np.ones((1, 1))).objective == [2**60]


def test_chains_within_chains_are_not_expanded(write):
    with pytest.raises(InputError, match="nests chains"):
        load_problem(write("p.yaml", X | {"minimize": "(0 < " * 45 + "x" + " < 1)" * 45}), {})


@pytest.mark.parametrize("huge", ["9^9^9^9", "9" * 5_000, "1e99999999999"], ids=len)
def test_a_huge_number_is_refused_wherever_one_is_read(cli, write, huge):
    write("constant.yaml", X | {"constants": {"c": 1}, "minimize": "c * x"})
    write("bound.yaml", X | {"variables": {"x": [0, huge]}})
    write("size.yaml", X | {"variables": {"x": {"bounds": [0, 1], "size": huge}}})
    write("count.yaml", X | {"minimize": f"sum(x * linspace(0, 1, {huge}))"})
    write("study.yaml", STUDY | {"evals": huge})
    write("decay.yaml", DECAY)
    lines = [
        *(f"solve {name}.yaml" for name in ("bound", "size", "count")),
        *(
            f"solve sphere {flag}{huge}"
            for flag in ("--set dim=", "--evals ", "--runs ", "--seed ")
        ),
        f"solve constant.yaml --set c={huge}",
        f"solve sphere --algo pso --option population={huge}",
        f"simulate decay.yaml --times 0:{huge}:1",
        "study study.yaml",
    ]

    assert {line[:40]: cli(line).code for line in lines} == {line[:40]: 2 for line in lines}


def test_python_values_have_the_limits_of_a_file():
    circular = {}
    circular["let"] = circular

    with refusal(capacity.DOCUMENT_LEVELS):
        psoapps.simulate(circular, [1])
    with refusal(capacity.DOCUMENT_VALUES):
        psoapps.simulate(DECAY | {"constants": {"c": np.zeros(10**7)}}, [1])
    with pytest.raises(InputError, match="too large"):
        psoapps.simulate(DECAY | {"constants": {"c": 10**5000}}, [1])
    with pytest.raises(InputError, match="can't be so large"):
        psoapps.solve("sphere", evals=10**5000)


@pytest.mark.parametrize(
    ("dimension", "limit"), [(10_001, capacity.VARIABLES), (2_001, capacity.COORDINATES)]
)
def test_too_large_a_swarm_is_refused_from_python(dimension, limit):
    keys = {"method": "pso", "options": {"population": 5_000}, "max_evals": 10}

    with refusal(limit):
        psoapps.minimize(pytest.fail, [(0, 1)] * dimension, **keys)
    with refusal(limit):
        psoapps.AskTell([(0, 1)] * dimension, **keys)


TABLES = {
    "ROWS": lambda: "y\n" + "1\n" * 1_048_576,
    "COLUMNS": lambda: "y," * 16_385 + "\n" + "1," * 16_385,
    "ROW_CHARACTERS": lambda: "y\n" + "," * 1_000_001,
    "CELLS": lambda: ",".join(f"y{i}" for i in range(5_000)) + "\n" + "1,2\n" * 2_000,
}


@pytest.mark.parametrize("limit", TABLES)
def test_too_large_a_table_is_refused(write, limit):
    with refusal(getattr(capacity, limit)):
        read_table(Path(write("big.csv", TABLES[limit]())))


@pytest.mark.parametrize(
    ("before", "added", "repeats", "limit"),
    [
        (b"</sheetData>", b'<row r="999999999999"/>', 1, capacity.ROWS),
        (b"</sheetData>", b'<row><c r="XFD9"/></row>', 700, capacity.CELLS),
        (b"<pageMargins", b'<mergeCell ref="C1:D2"/>' * 1_000, 501, capacity.WORKBOOK_MARKUP),
        (b"y</t>", b"y" * 1_000, 1_001, capacity.ROW_CHARACTERS),
    ],
    ids=["far row", "far columns", "merged ranges", "long text"],
)
def test_a_small_workbook_that_expands_is_refused(before, added, repeats, limit):
    with refusal(limit):
        read_table(workbook(before, added, repeats))


def test_a_workbook_may_not_define_entities():
    with pytest.raises(InputError, match="XML entities"):
        read_table(workbook(b"<worksheet", b'<!DOCTYPE worksheet [<!ENTITY a "a">]>'))


@pytest.mark.parametrize(
    ("before", "added"),
    [
        (b"<pageMargins", b'<mergeCells><mergeCell ref="C1:XFD1048576"/></mergeCells>'),
        (b"</sheetData>", b'<row r="1048576"><c r="XFD1048576" s="0"/></row>'),
    ],
    ids=["merged range", "formatted cell"],
)
def test_what_reaches_the_far_corner_of_a_sheet_is_not_filled_in(before, added):
    assert read_table(workbook(before, added)).column("y").cells == ("1", "2")


def test_a_compressed_code_is_measured_before_it_is_unpacked():
    from scipy.io import savemat

    savemat("code.mat", {"code": np.zeros(11_000_000, "i1")}, do_compression=True)

    with refusal(capacity.CELLS):
        read_codes(Path("code.mat"))


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        ({"sweep": {f"c{i}": [1, 2] for i in range(60)}}, capacity.STUDY_CASES),
        ({"sweep": {f"option.c{i}": [1, 2] for i in range(60)}}, capacity.STUDY_CASES),
        ({"sweep": {"dim": [*range(2, 5_000)]}, "runs": 1_000}, capacity.STUDY_RUNS),
        ({"sweep": {"dim": [9_000], "option.population": [5_000]}}, capacity.COORDINATES),
    ],
)
def test_too_large_a_study_is_refused(keys, limit):
    with refusal(limit):
        read_plan(STUDY | keys)


MANY = {f"y{i}": 1 for i in range(501)}
FEW = dict(itertools.islice(MANY.items(), 30))


@pytest.mark.parametrize(
    ("keys", "times", "limit"),
    [
        ({}, "0:1e9:1", capacity.TIMES),
        ({}, "-1e308:1e308", capacity.TIMES),
        ({"equations": FEW, "initial": FEW}, "0:1e6:1", capacity.SIMULATED_VALUES),
        ({"equations": {"y": "sum(sin(y * linspace(0, 1, 1e5)))"}}, "1", capacity.OPERATIONS),
        ({"equations": MANY, "initial": MANY}, "1", capacity.STATES),
        ({"doses": [{"state": "y", "amount": 1, "time": 0, "every": 1}]}, "1e9", capacity.EVENTS),
    ],
)
def test_too_large_a_simulation_is_refused(keys, times, limit):
    with refusal(limit):
        psoapps.simulate(DECAY | keys, times)


def test_too_many_variables_in_long_form_are_refused():
    data = {"t": range(201), "variable": [f"y{i}" for i in range(201)], "value": range(201)}

    with refusal(capacity.LONG_FORM_VARIABLES):
        psoapps.fit({"parameters": {"k": [0, 1]}, "observe": {"y0": "k * t"}}, data)


def test_a_model_with_a_large_sparse_jacobian_is_solved():
    equations = {"y0": "-1e5 * (y0 - 1)"} | {f"y{i}": f"y0 - y{i}" for i in range(1, 30)}

    found = psoapps.simulate({"equations": equations, "initial": dict.fromkeys(equations, 0)}, [1])

    assert found["y29"] == pytest.approx(1 - np.exp(-1), rel=1e-4)


def capped(*words):
    """Run the command in 2 GB of address space."""
    shell = ["sh", "-c", 'ulimit -v 2000000 && exec "$@"', "sh", sys.executable, "-m", "psoapps"]
    return subprocess.run([*shell, *words], capture_output=True, text=True, check=False)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
class TestUnderAMemoryCap:
    def test_an_ordinary_problem_is_solved(self):
        assert capped("solve", "sphere", "--evals", "500").returncode == 0

    def test_an_endless_file_is_refused(self):
        done = capped("solve", "/dev/zero")

        assert (done.returncode, capacity.DOCUMENT_BYTES.what in done.stderr) == (2, True)

    def test_aliases_are_refused(self, write):
        done = capped("solve", write("laughs.yaml", LAUGHS))

        assert (done.returncode, capacity.DOCUMENT_VALUES.what in done.stderr) == (2, True)

    def test_a_zip_bomb_is_refused(self, write):
        book = workbook(b"</sheetData>", b" " * 1_000_000, 201)
        keys = X | {"variables": {"x": {"choices": {"file": str(book)}}}}

        done = capped("solve", write("p.yaml", keys))

        assert (done.returncode, capacity.UNPACKED_BYTES.what in done.stderr) == (2, True)
