"""Spoilt inputs for each reader, shared by test_fuzz.py and benchmarks/fuzz.py.

Each maker takes `choose`, which picks one of a sequence, and gives the bytes of a file.
"""

import copy
import datetime
import io
import json
import re
import shutil
import zipfile
from contextlib import suppress
from functools import cache, partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import yaml
from openpyxl import Workbook

from psoapps import InputError
from psoapps.formats.loading import load_estimation_problem
from psoapps.inputs.document import read_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.point import PointFile
from psoapps.inputs.series.axis import TimeAxis, TimeColumn
from psoapps.inputs.series.columns import time_column
from psoapps.inputs.series.source import DataSource, ReadOptions
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import parse
from psoapps.symbolic.typeset import typeset
from psoapps.workflows.problems import load_problem
from psoapps.workflows.study.plan import read_plan

words = str.split
CONFIGS = Path(str(files("psoapps.configs")))
NUMBERS = ["0", "1", "-1", "2", "0.5", "1e308", "-1e308", "1e-320", "1e18", "9" * 400, "9^9^9^9"]
DATES = ["2020-03-23", "9999-12-31 99:00", "0001-01-01", "03/04/20", "8:30", "25:00", "2020-W53"]
WORDS = ["", " ", "x", "t", "nan", "inf", "true", "first", "log", "é²", "a/" * 3, "x" * 300, "."]
CELLS = [*NUMBERS, *DATES, *WORDS, "1,5", "1.234,5", "<5", "NA", "PT1.2.3S", "PT1e999S", '"', "#"]
CELLS += ["time", "date", "y", "y (m)", "variable", "value", "Total", "---", "٣", "9" * 70 + ":00"]
VALUES = [*NUMBERS, *DATES, *WORDS, None, [], {}, [[]], [0, 0], [1, [2]], "1/0", "0/0", "[1, 2]"]
KEYS = words("""
variables constants let minimize maximize unit constraints rule scale bounds choices type step
size start file label sort column sheet decimal equations initial t0 parameters observe noise
loss derived independent implicit data time dates long solver experiments by where doses every
count duration lag state amount at_dose inputs steady_state per prior sd total over
problems set sweep algorithms options option.population runs evals seed reference name format
settings details
""")
ATOMS = [*NUMBERS, "a", "b", "v", "pi", "'text'", "10²", "a.b", "linspace(0, 1, 3)", "[]"]
FORMS = words("""
@+@ @-@ @*@ @/@ @^@ @%@ -@ (@) @<@<=@ @==@ [@,@] @[@] @[@:@] @[:] @.@ @(@) sum(@) max(@,@)
min(@) mean(@) dot(@,@) sqrt(@) round(@) atan2(@,@) linspace(@,@,@) date(@) pow(@,@) @,@ @@ (@
*@ max(*@) max(**@) @[@:@:@] (@)if(@)else(@) not(@) (@)and(@) (@)or(@)
""")
TABLES = ["t,y\n0,1.5\n1,2\n2,\n", "Run 1\ndate;y\n;m\n23.03.2020;1,5\n24.03.2020;2\nTotal;3,5\n"]
TABLES += [
    "time\tvariable\tvalue\n8:30\ty\t1\n9:00\tz\t2\n",
    'sep=|\ndate|time|y\n13/2/20|0:10|"1"\n',
]
POINT = {"format": 1, "problem": "p", "settings": {"c": 1}, "details": {"t0": "2020-01-01"}}
POINT["variables"] = {"x": [0.5, 1], "n": 2, "d": 0.2, "bar": "thin"}
PROBLEM = """
variables:
  x: {bounds: [0, c], size: 2, start: [0, 1]}
  n: {bounds: [1, 9], type: integer, scale: log}
  d: {choices: [0.1, 0.2]}
  bar: {choices: {thin: {area: 1, kind: a}, thick: {area: 2, kind: b}}}
constants: {c: 1, w: [1, 2], m: [[1, 2], [3, 4]]}
minimize: sum(dot(m, x * w)^2) + n * d * bar.area
constraints: {band: {rule: 0 <= x <= c, scale: 2}, kind: bar.kind == "a"}
"""
CURVE = """
data: {file: own.csv}
parameters: {k: {start: 1, prior: {lognormal: [1, 1]}}, w: {bounds: [0, 1], size: 2}}
equations: {y: -k * y + u}
initial: {y: "w[0]"}
inputs: {u: rain}
doses: [{state: y, amount: 1, time: 0, every: 2, count: 3}]
observe: {y: y}
derived: {half: log(2) / k}
solver: {tolerance: 1e-6}
"""


def lay_out_examples():
    """Write the tables that the examples name into the working folder."""
    for path in CONFIGS.glob("*/*.csv"):
        shutil.copy(path, path.name)
    Path("own.csv").write_text("t,y,rain\n0,1.5,0\n1,2,1\n2,,0\n3,1,0\n4,2,0\n5,1,0\n")


def example(name):
    return (CONFIGS / name).read_text(encoding="utf-8")


def examples(*folders):
    """Return the examples that run none of the user's code."""
    paths = sorted(path for folder in folders for path in (CONFIGS / folder).glob("*.yaml"))
    texts = map(example, paths)
    return [text for text in texts if not re.search("^(python|command):|cec20", text, re.M)]


@cache
def _loaded(text):
    return yaml.load(text, yaml.BaseLoader)


def formula(choose, depth=4):
    if not depth or choose([True, False, False, False]):
        return choose(ATOMS).encode()
    return re.sub(b"@", lambda _: formula(choose, depth - 1), choose(FORMS).encode())


def _slots(value):
    """Yield each (container, key) within a document."""
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from _slots(value[key])


def mutated(texts, choose):
    """Return an example with a few values replaced, wrapped, moved, renamed, added or removed."""
    root = copy.deepcopy(_loaded(choose(texts)))
    for _ in range(choose([1, 1, 2, 3])):
        slots = list(_slots(root))
        if not slots:
            break
        (home, key), (other, other_key) = choose(slots), choose(slots)
        old, borrowed = home[key], copy.deepcopy(other[other_key])
        match choose(
            ["replace", "replace", "add", "formula", "borrow", "wrap", "rename", "remove"]
        ):
            case "add" if isinstance(home, dict):
                home[choose(KEYS)] = copy.deepcopy(choose([borrowed, *VALUES]))
            case "formula":
                parts = [str(old), str(other_key), *NUMBERS]
                home[key] = re.sub("@", lambda _, parts=parts: choose(parts), choose(FORMS))
            case "borrow":
                home[key] = choose([borrowed, str(other_key)])
            case "wrap":
                home[key] = choose([[old], [old, borrowed], {choose(KEYS): old}])
            case "rename" if isinstance(home, dict):
                home[choose([str(other_key), *KEYS, *WORDS])] = home.pop(key)
            case "remove":
                del home[key]
            case _:
                home[key] = copy.deepcopy(choose(VALUES))
    return json.dumps(root, indent=1).encode()


def spliced(texts, pieces, choose):
    """Return an example with a few of its words and marks replaced."""
    tokens = re.findall(r"[\w.:/-]+|.", choose(texts), re.DOTALL)
    for _ in range(choose([1, 2, 3, 6])):
        tokens[choose(range(len(tokens)))] = choose(pieces)
    return "".join(tokens).encode()


@cache
def _workbook_parts():
    book, saved = Workbook(), io.BytesIO()
    for row in (["t", "y"], [datetime.date(2020, 1, 1), 1.5], [datetime.time(8), "=B2"], [7, True]):
        book.active.append(row)
    book.active["A4"].number_format = "000"
    book.active.merge_cells("C1:D2")
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def workbook(choose):
    parts, saved = dict(_workbook_parts()), io.BytesIO()
    name = choose(["xl/worksheets/sheet1.xml"] * 20 + list(parts))
    tokens = re.split(r'((?<==")[^"]*(?=")|(?<=>)[^<]+)', parts[name])  # Odd ones are values.
    for _ in range(choose([1, 2, 3]) * (len(tokens) > 1)):
        tokens[choose(range(1, len(tokens), 2))] = choose([*CELLS, "s", "d", "e", "str", "XFD9"])
    parts[name] = "".join(tokens)
    with zipfile.ZipFile(saved, "w") as archive:
        for name, text in parts.items():
            archive.writestr(zipfile.ZipInfo(name), text)
    data = bytearray(saved.getvalue())
    if choose([False] * 5 + [True]):  # The directory of a zip file is at its end.
        data[-choose(range(1, 600))] = choose(range(256))
    return bytes(data)


def _saved(content, name="in.yaml"):
    Path(name).write_bytes(content)
    return Path(name)


def read_formula(content):
    scope, entry = Scope(), Entry(content.decode(errors="replace"), "here", "it")
    a, b, *v = symbols = [scope.graph.symbol() for _ in range(5)]
    for name, term in {"a": a, "b": b, "v": scope.graph.apply("list", *v)}.items():
        scope.declare(name, entry)
        scope.bind(name, term)
    term = scope.term(entry)
    typeset(parse(entry))
    scope.graph.program([term])(np.ones((2, 5)))
    Differentiator(scope.graph).jacobian(Unroller(scope.graph).scalars(term), symbols)


def read_yaml(content):
    read_document(_saved(content)).plain()


def read_problem(content):
    problem = load_problem(_saved(content), {})
    values = problem.space.decode(problem.space.box.sample(np.random.default_rng(0), 2))
    if not problem.measured:  # Only a table has its outputs.
        problem.evaluate(values)
        problem.readings(values[0])
    problem.space.present(values[0])


def read_model(content):
    load_estimation_problem(_saved(content), [], {}, {}).problem()


def read_study(content):
    read_plan(_saved(content))


def read_point(content):
    point = PointFile.read(_saved(content))
    point.values(load_problem(_saved(PROBLEM.encode(), "p.yaml"), {}, point).space)


def read_series(content):
    table = DataSource(_saved(content, "in.csv"), ReadOptions()).table(["t"], ["y"])
    for column in table.columns:
        with suppress(InputError):
            column.numbers()
    stamps = TimeColumn.read(table, time_column(table, None, ["y"]), None)
    axis = TimeAxis.of([stamps], None, None)
    times = axis.times(stamps)
    for time in times[~np.isnan(times)]:
        axis.written(time)


PROBLEMS = [PROBLEM] * 4 + examples("design", "engineering", "tradeoffs")
MODELS = [CURVE] * 2 + [
    re.sub("\ndata:.*", "", example(f"fit/{name}.yaml")) + f"data: {name}.csv"
    for name in ("absorption", "hiv-decay", "hiv-treatment", "outbreak", "solar-cell")
]
STUDY = """
problems: [{name: sphere, set: {dim: 2}, label: a}, spring]
algorithms: [{name: pso, options: {inertia: 0.5}, refine: true}, spadepso]
sweep: {option.population: [10, 20]}
evals: 100 * dim
reference: pso
"""
MARKS = [*"[]{}:,-?&*!|>'\"%#\t\n ", "&a ", "*a", "<<: ", "---\n", '"\\UFFFFFFFF"', '"\\0"', "\x85"]
# Readers for which any bytes are worth a try, with some to start from.
PLAIN_TEXT = {"formula": ["sum(v[1:] * a)^2 if a < b else -1"], "yaml": [PROBLEM], "csv": TABLES}
READERS = {
    "formula": (formula, read_formula),
    "yaml": (partial(spliced, [PROBLEM, CURVE, STUDY], MARKS), read_yaml),
    "problem": (partial(mutated, PROBLEMS), read_problem),
    "model": (partial(mutated, MODELS), read_model),
    "study": (partial(mutated, [STUDY, *examples("study")]), read_study),
    "point": (partial(mutated, [json.dumps(POINT)]), read_point),
    "csv": (partial(spliced, TABLES, [*CELLS, *",;\t\n"]), read_series),
    "workbook": (workbook, read_series),
}
