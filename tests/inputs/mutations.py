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
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import yaml
from openpyxl import Workbook

from psoapps import InputError
from psoapps.formats.forecast_models import ForecastRequest, set_up_forecast
from psoapps.formats.loading import load_estimation_problem
from psoapps.formats.model_file.scenario import read_scenarios
from psoapps.formats.planning import PlanOptions, task_of_model
from psoapps.formats.simulation import set_up_simulation
from psoapps.inputs.document import read_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.point import PointFile
from psoapps.inputs.runs import read_runs
from psoapps.inputs.series.axis import TimeAxis, TimeColumn
from psoapps.inputs.series.columns import time_column
from psoapps.inputs.series.source import DataSource, ReadOptions
from psoapps.problems.radar.code_files import read_codes
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import parse
from psoapps.symbolic.typeset import typeset
from psoapps.workflows.problems import load_for_a_table, load_problem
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
settings details reactions equation k rate events when set delay priority at_start sbml nonmem
compartments dvid bioavailability random correlated correlation interpolate below above censored
from tolerance uncertain reliability quantile normal lognormal measured noisy rows columns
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
RECORDS = """ID,TIME,AMT,RATE,EVID,MDV,CMT,II,ADDL,SS,DV,DVID,CENS,LIMIT,WT,SEX
1,0,100,0,1,1,1,12,2,0,.,.,0,.,70,m
1,1.5,0,0,0,0,2,0,0,0,4.2,1,0,.,70,m
1,30,0,0,0,0,2,0,0,0,0.5,2,1,0,72,m
1,0,50,-2,4,1,2,24,0,2,.,.,0,.,72,m
1,3,0,0,0,0,2,0,0,0,2,1,-1,.,72,m
2,0,0,10,1,1,2,0,0,1,.,.,0,.,60,f
2,1,40,-1,1,1,2,12,0,1,.,.,0,.,60,f
2,6,0,0,0,0,2,0,0,0,2.7,1,0,.,60,f
"""
POPULATION = """
data: {file: records.csv, where: TIME < 99 and SEX != "f" or WT > 0}
equations: {gut: -ka * gut, body: ka * gut - k * WT * (1 + (SEX == "m")) * body}
constants: {WT: {column: WT}, SEX: {column: SEX}}
parameters:
  ka: {start: 1, random: lognormal, sd: 0.2}
  k: {bounds: [0, 1], random: logit, correlation: {ka: 0.3}}
correlated: [[ka, k]]
observe: {conc: body, left: gut}
nonmem:
  compartments: {gut: {bioavailability: 0.5, lag: k}, body: {rate: 5, duration: WT / 70}}
  dvid: {1: conc, 2: left}
"""
NETWORK = """
data: [{file: own.csv, name: a, constants: {c: 1}}, {file: own.csv, name: b, initial: {z: 2}}]
reactions: {forth: {equation: y <-> 2 z, k: [k, c]}, loss: {equation: z ->, rate: z * u}}
initial: {y: 1, z: 0, heater: 1}
constants: {c: 2}
parameters: {k: {start: 1, per: experiment}, wait: {bounds: [0, 2], start: 1}}
inputs: {u: {column: rain, interpolate: previous, lag: wait}}
events: {off: {when: hot, set: {heater: 0}, delay: 1, priority: 1, at_start: true}}
let: {hot: y > 2}
doses: {state: y, amount: 1, time: [0, 1], duration: 0.5, lag: wait}
constraints: {slow: k <= 5 * wait}
steady_state: {set: {c: 3}}
noise: {y: {type: normal, sd: 0.1, below: 0.5}}
"""
WITH_SBML = """
data: own.csv
sbml: conversion.xml
parameters: {k1: [0.1, 9], A: {start: 1}}
constants: {cell: 2}
let: {k2: k1 * rain}
inputs: [rain]
events: {when: B > 1, set: {B: 0}}
doses: {state: A, amount: 1, time: 1}
observe: {y: B}
"""
SCENARIOS = """
later: {from: 2, set: {k: 2 * k, y: 0}, inputs: {u: 1}, doses: {state: y, amount: 2, time: 3}}
stopped: {from: 1, doses: [], events: {when: y > 2, set: {y: 1}}}
slower: {set: {k: 0.5}}
"""
# The tables of a problem in PEtab 2, for conversion.xml, with | between their cells.
PETAB_2 = {
    "parameter": "parameterId|lowerBound|upperBound|nominalValue|estimate|priorDistribution|"
    "priorParameters\nk1|0.01|9|1|true|gamma|2;1\nback_rate|0|inf|1|true|log-normal|0;1\n"
    "s|||0.1|false||",
    "mapping": "petabEntityId|modelEntityId\nback_rate|k2",
    "condition": "conditionId|targetId|targetValue\nlow|A|1\nhigh|A|A + s\nhigh|cell|2",
    "experiment": "experimentId|time|conditionId\ne|-inf|low\ne|0|high\nf|1|low\nf|2|high",
    "observable": "observableId|observableFormula|noiseFormula|noiseDistribution|"
    "observablePlaceholders|noisePlaceholders\ny|a * B|b + s * y|log-normal|a|b",
    "measurement": "observableId|experimentId|time|measurement|observableParameters|"
    "noiseParameters\ny|e|1|0.5|2|s\ny|f|inf|0.7|k1|0.1\ny||2|1|1|1",
}
PETAB_1 = {
    "parameters.tsv": "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate|"
    "objectivePriorType|objectivePriorParameters\nk1|log10|0.1|9|1|1|parameterScaleUniform|-1;1\n"
    "k2|log|0|inf|1|1|logNormal|0;1\nsd|lin|0|1|0.1|0||",
    "conditions.tsv": "conditionId|A|cell\nlow|1|\nhigh|k1|2",
    "observables.tsv": "observableId|observableFormula|noiseFormula|observableTransformation\n"
    "y|observableParameter1_y * B|sd|log10",
    "measurements.tsv": "observableId|preequilibrationConditionId|simulationConditionId|time|"
    "measurement|observableParameters\ny|low|high|1|0.5|2\ny||low|inf|0.7|sd",
}
PETAB_CELLS = words("""
A B k1 k2 cell forth y s time low high e -inf 0;0 1;0 -1;1 inf;inf 1e308;1e308 uniform log-uniform
normal laplace cauchy rayleigh chisquare exponential logLaplace lin log10 false forth.k1
""")
PETAB_FORMS = [*FORMS, *words("!@ @&&@ @||@ piecewise(@,@,@) piecewise(@) log(@,@) arccot(@) @**@")]
PETAB_FORMS += words("rateOf(@) sec(@,@) piecewise() Max(@) sign(@) (@)in(@) ~@")
MATHML_LEAVES = [f"<ci>{name}</ci>" for name in words("A B k1 k2 cell forth f x nobody")]
MATHML_LEAVES += [f"<cn>{number}</cn>" for number in words("0 1 -1 3 0.5 1e308 INF NaN")]
MATHML_LEAVES += ["<true/>", "<infinity/>", '<cn type="rational">1<sep/>0</cn>', "<piecewise/>"]
MATHML_LEAVES += ['<cn type="e-notation">1<sep/>999</cn>']
_SYMBOL = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/{0}">{0}</csymbol>'.format
MATHML_LEAVES += [_SYMBOL("time")]
OPERATORS = words("""
plus minus times divide power root log ln exp abs floor factorial quotient rem min max eq neq lt geq
and or xor not implies sec arccoth
""")
MATHML_HEADS = [*(f"<{name}/>" for name in OPERATORS), "<ci>f</ci>", _SYMBOL("rateOf")]
MATHML_HEADS += ["<root/><degree>@</degree>", "<log/><logbase>@</logbase>", _SYMBOL("delay")]
MATHML_FORMS = [f"<apply>{head}{'@' * n}</apply>" for head in MATHML_HEADS for n in (0, 1, 2, 2, 3)]
MATHML_FORMS += ["<piecewise><piece>@@</piece><otherwise>@</otherwise></piecewise>"] * 5
SBML = """<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model>
<listOfFunctionDefinitions><functionDefinition id="f">
<math><lambda><bvar><ci>x</ci></bvar><ci>x</ci></lambda></math></functionDefinition>
</listOfFunctionDefinitions>
<listOfCompartments><compartment id="cell" size="1" spatialDimensions="3" constant="false"/>
</listOfCompartments><listOfSpecies>
<species id="A" compartment="cell" initialAmount="1" hasOnlySubstanceUnits="false"
 boundaryCondition="false" constant="false" conversionFactor="k1"/>
<species id="B" compartment="cell" initialConcentration="0" hasOnlySubstanceUnits="true"
 boundaryCondition="false" constant="false"/></listOfSpecies>
<listOfParameters><parameter id="k1" value="1" constant="true"/>
<parameter id="k2" constant="false"/></listOfParameters>
<listOfInitialAssignments><initialAssignment symbol="B"><math><ci>k1</ci></math>
</initialAssignment></listOfInitialAssignments>
<listOfRules><assignmentRule variable="k2"><math><ci>A</ci></math></assignmentRule>
<rateRule variable="cell"><math><cn>1</cn></math></rateRule></listOfRules>
<listOfConstraints><constraint><math><ci>A</ci></math></constraint></listOfConstraints>
<listOfReactions><reaction id="forth" reversible="false">
<listOfReactants><speciesReference id="n" species="A" stoichiometry="2" constant="true"/>
</listOfReactants><listOfProducts><speciesReference species="B" constant="true"/></listOfProducts>
<kineticLaw><math><apply><times/><ci>x</ci><ci>A</ci></apply></math>
<listOfLocalParameters><localParameter id="x" value="1"/></listOfLocalParameters></kineticLaw>
</reaction></listOfReactions>
<listOfEvents><event id="e" useValuesFromTriggerTime="true">
<trigger initialValue="false" persistent="true">
<math><apply><gt/><ci>B</ci><cn>1</cn></apply></math></trigger>
<delay><math><cn>1</cn></math></delay><priority><math><cn>1</cn></math></priority>
<listOfEventAssignments><eventAssignment variable="cell"><math><ci>k2</ci></math></eventAssignment>
</listOfEventAssignments></event></listOfEvents></model></sbml>
""".replace("<math>", '<math xmlns="http://www.w3.org/1998/Math/MathML">')
CODES = ["phase (deg)\n0\n90\n180\n", "re,im\n1,0\n0,1\n-1,0\n", "1 -1 1 1\n", "1+0j\n0+1j\n"]
CODES += ["code,chip,phase (rad)\n1,0,0\n1,1,3.1\n2,0,0\n2,1,1.5\n"]


def lay_out_examples():
    """Write the tables that the examples name into the working folder."""
    for path in [*CONFIGS.glob("*/*.csv"), *CONFIGS.glob("petab/conversion.*")]:
        shutil.copy(path, path.name)
    Path("records.csv").write_text(RECORDS)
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


def formula(choose, depth=4, atoms=ATOMS, forms=FORMS):
    if not depth or choose([True, False, False, False]):
        return choose(atoms).encode()
    return re.sub(b"@", lambda _: formula(choose, depth - 1, atoms, forms), choose(forms).encode())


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


def with_other_cells(table, separator, new_cell, choose):
    """Return a table with a few cells replaced or copied, or a row or a column removed."""
    rows = [line.split(separator) for line in table.splitlines()]
    for _ in range(choose([1, 1, 2, 4])):
        row, other = choose(rows[1:] * 5 + rows), choose(rows)
        column = choose(range(len(row)))
        match choose(["replace"] * 5 + ["copy"] * 3 + ["drop row", "drop column"]):
            case "copy":
                row[column] = other[column]
            case "drop row" if len(rows) > 1:
                rows.remove(row)
            case "drop column" if len(row) > 1:
                rows = [each[:column] + each[column + 1 :] for each in rows]
            case _:
                row[column] = new_cell()
    return "\n".join(map(separator.join, rows))


def records(choose):
    cells = [*CELLS, *words("0 1 2 3 4 -1 -2 . 1e999 gut body C BLQ") * 4]
    return with_other_cells(RECORDS, ",", lambda: choose(cells), choose).encode()


def with_tabs(tables):
    return {name: text.replace("|", "\t") for name, text in tables.items()}


def petab_tables(tables, choose):
    """Return a problem's tables as JSON, with one or two of them spoilt."""

    def new_cell():
        if choose([True, False, False]):
            return formula(choose, 2, [*NUMBERS, *PETAB_CELLS[:9] * 2], PETAB_FORMS).decode()
        return choose([*PETAB_CELLS, *NUMBERS, *WORDS])

    tables = with_tabs(tables)
    for _ in range(choose([1, 1, 2])):
        name = choose(list(tables))
        tables[name] = with_other_cells(tables[name], "\t", new_cell, choose)
    return json.dumps(tables).encode()


def sbml(choose):
    """Return a model with a few formulas or attributes replaced, or elements removed."""
    text = SBML
    for _ in range(choose([1, 1, 2, 3])):
        kind = choose(["formula", "formula", "attribute", "removal"])
        if kind == "formula":
            pattern = r"<(ci|cn)>\w+</\1>"
            new = formula(choose, 2, MATHML_LEAVES, MATHML_FORMS).decode()
        elif kind == "attribute":
            pattern = r'(?<==")[\w.]+(?=")'
            new = choose([*words("A B k1 k2 cell forth f n t true false INF NaN"), *NUMBERS[:6]])
        else:
            pattern, new = r' \w+="\w+"|<math.*?</math>|<listOf(\w+)>.*?</listOf\1>', ""
        if matches := list(re.finditer(pattern, text)):
            start, end = choose(matches).span()
            text = text[:start] + new + text[end:]
    return text.encode()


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


def _read_and_describe(path, data=()):
    fit = load_estimation_problem(path, data, {}, {})
    fit.problem()
    fit.provenance.cautions(fit)
    fit.provenance.sections(fit)


def read_model(content):
    _read_and_describe(_saved(content))


def read_records(content):
    _read_and_describe(_saved(POPULATION.encode()), [_saved(content, "in.csv")])


def read_petab_1(content):
    for name, text in json.loads(content).items():
        _saved(text.encode(), name)
    _read_and_describe(Path("conversion.yaml"))


def read_petab_2(content):
    keys = {"format_version": "2.0.0"}
    keys["model_files"] = {"m": {"location": "conversion.xml", "language": "sbml"}}
    for kind, text in json.loads(content).items():
        keys[f"{kind}_files"] = [_saved(text.encode(), f"{kind}.tsv").name]
    _read_and_describe(keys)


def read_sbml(content):
    set_up_simulation(_saved(content, "in.xml"), "0:1:1", None, {}).sections()


def read_scenario(content):
    fit = load_estimation_problem(_saved(CURVE.encode(), "curve.yaml"), [], {}, {})
    set_up_forecast(fit, None, ForecastRequest("0:9:1", read_scenarios(_saved(content), {})))


def read_for_a_plan(content):
    asked = PlanOptions(
        times="1:9:1",
        count=3,
        target=None,
        fresh=True,
        vary={},
        experiments=(),
        variables=(),
        settings={},
    )
    task_of_model(_saved(content), [], asked)


def read_past_runs(content):
    read_runs(_saved(content, "in.csv"), load_for_a_table(CONFIGS / "design/coupling.yaml", {}))


def read_code(content):
    read_codes(_saved(content, "in.csv"))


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
MODELS += [POPULATION, NETWORK] * 2
RUNS = example("design/coupling-runs.csv")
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
    "nonmem": (records, read_records),
    "scenario": (partial(mutated, [SCENARIOS]), read_scenario),
    "plan": (partial(mutated, [NETWORK]), read_for_a_plan),
    "runs": (partial(spliced, [RUNS], [*CELLS, "failed", *",;\n"]), read_past_runs),
    "code": (partial(spliced, CODES, [*CELLS, "1j", "phase", *",;\n"]), read_code),
}
# What some of the makers start from, which must be read without an error.
SOUND = {"problem": PROBLEMS, "model": MODELS, "csv": TABLES, "nonmem": [RECORDS], "code": CODES}
SOUND |= {"scenario": [SCENARIOS], "plan": [NETWORK], "runs": [RUNS]}
if find_spec("libsbml"):
    SOUND |= {"sbml": [SBML], "sbml-key": [WITH_SBML]}
    SOUND |= {
        "petab1": [json.dumps(with_tabs(PETAB_1))],
        "petab2": [json.dumps(with_tabs(PETAB_2))],
    }
    READERS |= {
        "petab1": (partial(petab_tables, PETAB_1), read_petab_1),
        "petab2": (partial(petab_tables, PETAB_2), read_petab_2),
        "sbml": (sbml, read_sbml),
        "sbml-key": (partial(mutated, [WITH_SBML]), read_model),
    }
