"""Matrices, bounds for each entry, and constants from tables."""

import sys
from pathlib import Path

import numpy as np
import pytest

import psoapps
from psoapps import InputError
from psoapps.inputs.text import files_read
from psoapps.workflows.problems import load_problem

NUMBERS = [[4, 7, 2], [9, 3, 5.5], [6, 1, 8]]
ROWS = "4,7,2\n9,3,5.5\n6,1,8\n"


def load(text, table=None, **settings):
    Path("p.yaml").write_text(text)
    if table is not None:
        Path("t.csv").write_text(table)
    return load_problem("p.yaml", settings)


def read(table, keys="", **settings):
    text = (
        f"constants: {{c: {{file: t.csv{keys}}}}}\nvariables: {{x: [0, 1]}}\nminimize: sum(c * x)"
    )
    problem = load(text, table, **settings)
    return problem.readings(np.zeros(1)).quantities["c"].tolist(), " ".join(problem.warnings)


def variables(definition, constants="most: [3, 4, 5], top: [1, .inf, 2]"):
    text = f"constants: {{{constants}}}\nvariables:\n  x: {definition}\nminimize: sum(x)"
    return load(text).space.variables


@pytest.mark.parametrize(
    ("definition", "bounds"),
    [
        ("{size: 3, bounds: [0, most]}", [(0, 3), (0, 4), (0, 5)]),
        ("{bounds: [-most / 2, [1, .inf, max(most)]]}", [(-1.5, 1), (-2, np.inf), (-2.5, 5)]),
        ("{size: 3, bounds: [0, top]}", [(0, 1), (0, np.inf), (0, 2)]),
        ("{size: [2, 3], bounds: [0, most], type: integer}", [(0, 3), (0, 4), (0, 5)] * 2),
        ("{size: [3, 1], bounds: [0, 'most[:, None]']}", [(0, 3), (0, 4), (0, 5)]),
    ],
)
def test_each_entry_has_its_own_bounds(definition, bounds):
    assert [each.bounds for each in variables(definition)] == bounds


def test_a_matrix_is_named_and_started_row_by_row():
    found = variables("{size: [2, 3], bounds: [0, .inf], start: [most / 2, [1, 2, 3]]}")
    assert [each.name for each in found[2:4]] == ["x[0,2]", "x[1,0]"]
    assert [each.start for each in found] == [1.5, 2, 2.5, 1, 2, 3]


@pytest.mark.parametrize(
    ("definition", "message"),
    [
        ("{size: 4, bounds: [0, most]}", "3 upper bounds for 4 entries"),
        ("{size: [3, 2], bounds: [most, 9]}", "3 lower bounds for 3 by 2 entries"),
        ("{size: 2, bounds: [0, 9], start: most}", "3 starts for 2 entries"),
        ("{bounds: [4, most]}", r"'x\[0\]' are reversed"),
        ("{bounds: [[0, 1], [0, 1], [0, 1]]}", "one for each entry"),
        ("{bounds: [0, [[1, 2], [3]]]}", "differ in size: 1 and 2"),
        ("{bounds: [0, []]}", "empty list"),
        ("{size: [2, 2, 2], bounds: [0, 1]}", "ROWS, COLUMNS"),
        ("{size: [9000, 9000], bounds: [0, 1]}", "over 10,000 variables"),
        ("{bounds: [0, .inf], periodic: true}", "one period apart"),
        ("{type: permutation}", "size: 12"),
        ("{type: permutation, size: 3, bounds: [1, 3]}", "takes no `bounds`"),
        ("{type: permutation, size: 3, start: [0, 1, 1]}", "lacks 2"),
        ("{type: permutation, size: 3, start: [1, 2, 3]}", "Count the items from 0"),
        ("{bounds: [0, {file: t.csv, column: a}]}", "Name the table under `constants`"),
    ],
)
def test_a_mistake_in_a_variable_is_refused(definition, message):
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        variables(definition)


@pytest.mark.parametrize(
    ("definition", "rule", "message"),
    [
        ("{size: 2, bounds: [0, 1]}", "sum(x * c) <= 1", "x has 2 entries, c has 3 by 3"),
        ("{size: 2, bounds: [0, 1]}", "x <= sum(c, 0)", "combines 3 entries with 2 .*x has 2"),
        ("{size: 2, bounds: [0, 1]}", "c @ x <= 1", "c has 3 by 3 entries, x has 2"),
        ("{size: 4, type: permutation}", "c[x[:-1], x[1:]] <= 1", "4 items .* indexes 3 entries"),
    ],
)
def test_sizes_that_disagree_are_both_named(definition, rule, message):
    with pytest.raises(InputError, match=message):
        beside_a_table(definition, rule)


def beside_a_table(definition, rule):
    start = f"constants: {{c: {{file: t.csv}}}}\nvariables: {{x: {definition}}}\nminimize: x[0]"
    return load(f"{start}\nconstraints:\n  rule: {rule}", ROWS)


def test_an_order_that_leaves_rows_out_gets_a_warning():
    two = "{size: 2, type: permutation}"
    [warning] = beside_a_table(two, "c[x[:-1], x[1:]] <= 9").warnings
    assert "puts 2 items in order, but indexes 3 entries" in warning
    assert not beside_a_table(two, "c[0, x + 1] <= 9").warnings
    assert not beside_a_table(two, "c[:2][x] <= 9").warnings
    assert not beside_a_table("{size: len(c), type: permutation}", "c[x] <= 9").warnings


def test_bounds_that_could_be_pairs_get_a_warning():
    problem = load("variables: {x: {bounds: [[0, 10], [5, 20]]}}\nminimize: sum(x)")
    assert "x[0] is from 0 to 5" in problem.warnings[0]


def test_a_periodic_variable_finds_an_optimum_beside_its_seam():
    problem = psoapps.Problem(
        variables={"angle": {"bounds": (0, 360), "periodic": True, "start": 5}},
        maximize="cos(radians(angle - 359.5))",
    )
    assert psoapps.solve(problem, seed=1).variables["angle"] == pytest.approx(359.5, abs=1e-3)


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (ROWS, ""),
        ("a,b,c\n" + ROWS, ""),
        ("Year,2024,km\na,b,c\n" + ROWS, ""),
        ("Distances in km\n\n" + ROWS, ""),
        (ROWS.replace(",", " "), ""),
        ("4.0, 7, 2\n9, 3, 5.5\n6, 1, 8", ""),
        ("4,0;7,0;2,0\n9,0;3,0;5,5\n6;1;8", ""),
        (ROWS.replace(",", ";").replace(".", ","), ""),
        (",A,B,C\nA,4,7,2\nB,9,3,5.5\nC,6,1,8", ""),
        (",0,1,2\n0,4,7,2\n1,9,3,5.5\n2,6,1,8", ""),
        ("A,4,7,2\nB,9,3,5.5\nC,6,1,8", ""),
        ("a,b,c,note\n4,7,2,old\n9,3,5.5,\n6,1,8,new", ""),
        ("job,a,b,c\n1,4,7,2\n2,9,3,5.5\n3,6,1,8", ", label: job"),
        ("job,b,a,c\n1,7,4,2\n2,3,9,5.5\n3,1,6,8", ", columns: [a, b, c]"),
        ("0,1,2\n" + ROWS, ", header: true"),
    ],
)
def test_a_table_gives_its_numbers_without_header_or_labels(table, keys):
    assert read(table, keys) == (NUMBERS, "")


def test_a_gap_in_a_file_of_one_column_gets_a_warning():
    assert "line 5: the gap above this value is skipped" in read("load\n5\n7\n\n9")[1]
    assert read("load\n\n5\n\n7\n\n9") == ([5, 7, 9], "")


def test_an_empty_maximize_does_not_turn_the_objective_round():
    assert not load("variables: {x: [0, 1]}\nminimize: x\nmaximize: {}").maximize


def test_a_column_is_a_vector():
    assert read("hour,load (MW)\n0,5\n1,7", ", column: load")[0] == [5, 7]
    assert read("load\n5\n7")[0] == read("5\n7")[0] == [5, 7]
    assert read("load\n7,5\n2,25") == ([7.5, 2.25], "")


@pytest.mark.parametrize(
    ("table", "key", "warning"),
    [
        ("job,a\n1,4\n2,9\n3,6", "label: false", "label: job"),
        ("0,1,2\n" + ROWS, "header: false", "header: true"),
        ("7,5\n2,25\n-3,75", "header: false", "one number with a decimal comma"),
        ("x,7,2\n" + ROWS, "header: true", "though it holds numbers"),
        ("4,x\n1,2\n3,4", "header: true", "though it holds numbers"),
        (",7,2\n" + ROWS, "header: true", "though it holds numbers"),
    ],
)
def test_what_could_be_read_two_ways_gets_a_warning_until_a_key_settles_it(table, key, warning):
    numbers, warnings = read(table)
    assert warning in warnings
    assert read(table, f", {key}") == (numbers, "")


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("a,b\n1,\n3,4", "", "line 2, column 'b': the value is missing"),
        ("a,b\n1,2\n3,four", "", "line 3, column 'b': can't read 'four'"),
        ("1,2\n3\n5,6", "", "line 2: it has 1 cells, but other lines have 2"),
        ("#DIV/0!\n7\n8", "", "line 1, .*can't read '#DIV/0!'"),
        ("nan\n7\n8", "", "line 1, .*the value is missing"),
        ("inf,7,2\n" + ROWS, "", "line 1, .*can't read 'inf'"),
        ("5\nx\n7\n8", "", "line 2, .*can't read 'x'"),
        ("4,7,2\n9,x,5\n6,1,8", "", "line 2, .*can't read 'x'"),
        ("A,4,7\nB,x,5\nC,1,8", "", "line 2, .*can't read 'x'"),
        (ROWS, ", column: 2, header: false", "by its position"),
        ("a,b\nx,y", "", "no column of numbers"),
        ("load,b\n1,2", ", column: lod", "Did you mean 'load'"),
        ("a,b\n1,2", ", colum: a", "Did you mean 'column'"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(table, keys, message):
    with pytest.raises(InputError, match=message):
        read(table, keys)


@pytest.mark.parametrize(
    ("table", "numbers", "warning"),
    [
        ("a,b\n1,5%\n2,6%", [1, 2], "'5%' is not a plain number"),
        ("a,b,Total\n1,2,3\n4,5,9", [[1, 2, 3], [4, 5, 9]], "only adds up"),
        ("to,B,A\nA,3,0\nB,0,4", [[3, 0], [0, 4]], "same names in another order"),
    ],
)
def test_a_matrix_that_is_unlikely_to_be_meant_gets_a_warning(table, numbers, warning):
    found, warnings = read(table)
    assert found == numbers
    assert warning in warnings


@pytest.mark.parametrize(
    ("constant", "formula", "advice"),
    [
        ("t.csv", "sum(c * x)", "To read a table"),
        ("{path: t.csv}", "sum(c * x)", "To read a table"),
        ("[1, 2]", "x * c.shape[0]", r"Write len\(c\)"),
        ("[1, 2]", "sum(x * c[i] for i in range(2))", "no loops"),
    ],
)
def test_a_habit_from_elsewhere_is_shown_the_way_here(constant, formula, advice):
    with pytest.raises(InputError, match=advice):
        load(f"constants: {{c: {constant}}}\nvariables: {{x: [0, 1]}}\nminimize: {formula}")


@pytest.mark.parametrize(
    ("value", "size"), [([1, 2], "2"), (np.ones((3, 3)), "3 by 3"), (np.ones((2, 2)), "2 by 2")]
)
def test_a_design_of_another_size_names_both(value, size):
    problem = psoapps.Problem(
        variables={"x": {"size": (2, 3), "bounds": (0, 9)}}, minimize="sum(x)"
    )
    with pytest.raises(InputError, match=f"{size} entries here, but 2 by 3 entries in the problem"):
        psoapps.evaluate(problem, {"x": value})


def test_a_table_is_an_input_and_can_be_set():
    Path("other.csv").write_text("b,a\n1,8\n2,9")
    with files_read() as paths:
        assert read("a\n1\n2", ", column: a", c="other.csv")[0] == [8, 9]
    assert Path("other.csv") in paths
    assert read("a\n1\n2", c="[3, 4]")[0] == [3, 4]
    assert read("a\n1\n2", c="{file: other.csv, column: b}")[0] == [1, 2]


def with_code(constant, body):
    Path("t.csv").write_text(ROWS)
    functions = {}
    exec(f"def f(x, c): return x + {body}", functions)
    problem = psoapps.Problem(
        variables={"x": (0, 1)}, constants={"c": constant}, minimize=functions["f"]
    )
    return psoapps.evaluate(problem, {"x": 0}).objective


def test_code_gets_a_table_as_an_array_and_any_other_dict_as_written():
    assert with_code({"file": "t.csv"}, "c[1, 2]") == 5.5
    assert with_code({"file": "t.csv"}, "len(c['file'])") == 5
    assert with_code({"file": "mesh.msh"}, "len(c['file'])") == 8
    assert with_code({"file": "t.csv", "order": 2}, "c['order']") == 2
    with pytest.raises(InputError, match=r"typo\.csv: can't read it"):
        with_code({"file": "typo.csv"}, "c[1, 2]")


def test_matrices_and_permutations_reach_a_function():
    def cost(flow, order, grade, price):
        assert flow.shape == grade.A.shape == (2, 3)
        assert grade[1, 2] == grade[1][2] == "b"
        return float((flow * price)[1, order] @ [1, 10, 100])

    problem = psoapps.Problem(
        variables={
            "flow": {"bounds": (np.zeros((2, 3)), np.full(3, np.inf)), "start": np.ones((2, 3))},
            "order": {"type": "permutation", "size": 3},
            "grade": {"size": (2, 3), "choices": {"a": {"A": 1}, "b": {"A": 2}}},
        },
        constants={"price": np.array([1.0, 2, 3])},
        minimize=cost,
        constraints={"cap": "flow <= 9"},
    )
    point = {"flow": np.arange(6).reshape(2, 3), "order": [2, 0, 1], "grade": [["a", "a", "b"]] * 2}

    answer = psoapps.evaluate(problem, point)

    assert answer.objective == 15 + 10 * 3 + 100 * 8
    assert answer.variables["flow[1,0]"] == 3
    assert "cap[1][2]" in answer.constraints
    with pytest.raises(InputError, match="permutation, but lacks 1"):
        psoapps.evaluate(problem, point | {"order": [2, 0, 0]})


def test_matrices_reach_a_template():
    Path("t.csv").write_text(ROWS)
    Path("in.txt").write_text("{flow[1, 0]:.0f} {order} {c[1,2]} {c[0]}")
    Path("sim.py").write_text(
        "import sys\n"
        "assert open(sys.argv[1]).read() == '3 1 0 5.5 4.0 7.0 2.0'\n"
        "print('{\"y\": 1}')"
    )
    problem = psoapps.Problem(
        variables={
            "flow": {"size": (2, 2), "bounds": (0, 9)},
            "order": {"type": "permutation", "size": 2},
        },
        constants={"c": {"file": "t.csv"}},
        command={"run": [sys.executable, "sim.py", "{input}"], "template": "in.txt"},
        minimize="y",
    )
    assert psoapps.evaluate(problem, {"flow": [[1, 2], [3, 4]], "order": [1, 0]}).objective == 1
