import csv
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import psoapps
from psoapps.core.errors import InputError
from psoapps.formats.loading import load_estimation_problem

pytest.importorskip("libsbml", reason="needs the petab extra")

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'.format
TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
# A is made at the rate u, and decays at the rate k. `twice` starts at 2 k.
MODEL = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="m">
<listOfCompartments><compartment id="cell" size="3"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="cell" initialConcentration="2"/></listOfSpecies>
<listOfParameters><parameter id="k" value="0.5"/><parameter id="u" value="0"/>
<parameter id="twice"/><parameter id="flux" constant="false"/></listOfParameters>
<listOfInitialAssignments><initialAssignment symbol="twice">
{MATH("<apply><times/><cn>2</cn><ci>k</ci></apply>")}</initialAssignment></listOfInitialAssignments>
<listOfRules><assignmentRule variable="flux">
{MATH("<apply><minus/><ci>u</ci><apply><times/><ci>k</ci><ci>A</ci></apply></apply>")}
</assignmentRule></listOfRules>
<listOfReactions><reaction id="r"><listOfProducts><speciesReference species="A"/></listOfProducts>
<kineticLaw>{MATH("<apply><times/><ci>cell</ci><ci>flux</ci></apply>")}</kineticLaw>
</reaction></listOfReactions></model></sbml>"""
HEADERS = {
    "parameter": "parameterId|lowerBound|upperBound|nominalValue|estimate|priorDistribution|"
    "priorParameters",
    "condition": "conditionId|targetId|targetValue",
    "experiment": "experimentId|time|conditionId",
    "observable": "observableId|observableFormula|noiseFormula|noiseDistribution|"
    "observablePlaceholders|noisePlaceholders",
    "measurement": "observableId|experimentId|time|measurement|observableParameters|"
    "noiseParameters|modelId",
    "mapping": "petabEntityId|modelEntityId",
}
ROWS = {
    "parameter": ["p|0.01|10|0.7|true"],
    "condition": ["c|k|p"],
    "experiment": ["e|0|c"],
    "observable": ["a|A|0.2"],
    "measurement": ["a|e|1|1.3", "a|e|2|0.7", "a|e|4|0.3"],
}


def problem(keys=(), model=MODEL, headers=(), **rows):
    """Write a problem. Each keyword gives a table's rows, with | between their cells."""
    Path("model.xml").write_text(model)
    document = {
        "format_version": "2.0.0",
        "model_files": {"m": {"location": "model.xml", "language": "sbml"}},
    }
    for kind, lines in (ROWS | rows).items():
        header = (HEADERS | dict(headers))[kind]
        Path(f"{kind}s.tsv").write_text("\n".join([header, *lines]).replace("|", "\t"))
        document[f"{kind}_files"] = [f"{kind}s.tsv"]
    Path("problem.yaml").write_text(yaml.safe_dump(document | dict(keys)))
    return Path("problem.yaml")


def loaded(path, **fixed):
    return load_estimation_problem(path, [], {}, fixed)


def column(text, name="simulation"):
    return [float(row[name]) for row in csv.DictReader(text.splitlines(), delimiter="\t")]


def simulated(fit):
    """Return the simulation at the nominal values, in the measurement table's order."""
    values = fit.provenance.nominal
    fitted = [each[0, 0, 0] for each in fit.likelihood.predictor(values[None]).arrays]
    return column(fit.provenance.files(fit, values, fitted)["simulations.tsv"])


def assert_gradient_matches_differences(fit):
    values = fit.provenance.nominal
    steps = 1e-5 * np.eye(len(values))
    above, below = (fit.posterior(values + each, False).value for each in (steps, -steps))
    gradient = fit.posterior(values[None], True).gradient[0]
    assert gradient == pytest.approx((above - below) / 2e-5, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("case", [f"{number:04}" for number in range(1, 33) if number != 19])
def test_the_test_suite_gives_its_likelihood_chi2_and_simulations(case, cli, shared):
    folder = shared(f"petab/test_suite_v2/{case}")
    solution = yaml.safe_load((folder / f"_{case}_solution.yaml").read_text())

    done = cli("evaluate", folder / f"_{case}.yaml", "--json")

    result = json.loads(done.out)
    found = result["details"]["log_likelihood"], result["details"]["chi2"], -result["objective"]
    posterior = solution.get("unnorm_log_posterior", solution["llh"])
    assert found == pytest.approx((solution["llh"], solution["chi2"], posterior), 1e-6, 1e-6)
    assert all(check["agrees"] for check in result["checks"])
    expected = column((folder / "_simulations.tsv").read_text())
    assert simulated(loaded(folder / f"_{case}.yaml")) == pytest.approx(expected, 1e-6, 1e-6)


# Each value, with the same as a function of the values just before it is set.
AT_ANY_TIME = {
    "0.3": lambda v: 0.3,
    "1.5": lambda v: 1.5,
    "p": lambda v: v["p"],
    "2 * p": lambda v: 2 * v["p"],
    "3 * q": lambda v: 3 * v["q"],
    "p + time^2 / 50": lambda v: v["p"] + v["time"] ** 2 / 50,
}
LATER = {
    "k / 2 + 0.2": lambda v: v["k"] / 2 + 0.2,
    "A + q": lambda v: v["A"] + v["q"],
    "u + twice": lambda v: v["u"] + v["twice"],
    "1 + flux^2 / (1 + flux^2)": lambda v: 2 - 1 / (1 + (v["u"] - v["k"] * v["A"]) ** 2),
}


def changes(values):
    return st.dictionaries(st.sampled_from(["A", "k", "u", "cell"]), st.sampled_from(list(values)))


@st.composite
def periods(draw):
    times = sorted(draw(st.sets(st.sampled_from([-math.inf, -2, 0, 1, 3]), min_size=1)))
    later = {time: draw(changes(AT_ANY_TIME | LATER)) for time in times[1:]}
    return {times[0]: draw(changes(AT_ANY_TIME))} | later


def exact(experiment, end):
    """Return the observable at a time, from the equation's closed form."""
    v = {"A": 2.0, "k": 0.5, "u": 0.0, "cell": 3.0, "p": 0.7, "q": 0.4}
    starts = [time for time in experiment if time <= end]
    for start, stop in zip(starts, [*starts[1:], end], strict=True):
        v["time"] = start if math.isfinite(start) else 0
        v |= {name: (AT_ANY_TIME | LATER)[text](v) for name, text in experiment[start].items()}
        v.setdefault("twice", 2 * v["k"])
        level = v["u"] / v["k"]
        v["A"] = level + (v["A"] - level) * math.exp(-v["k"] * (stop - start))
    return v["A"] * v["cell"] + v["twice"] + v["u"] - v["k"] * v["A"]


@settings(max_examples=30)
@given(st.lists(periods(), min_size=1, max_size=3))
def test_any_periods_follow_the_closed_form(experiments):
    rows, expected = {"condition": [], "experiment": [], "measurement": []}, []
    for e, experiment in enumerate(experiments):
        for time, new in experiment.items():
            names = {f"c{len(rows['experiment'])}_{target}": target for target in new}
            rows["condition"] += [f"{c}|{target}|{new[target]}" for c, target in names.items()]
            rows["experiment"][:0] = [f"e{e}|{time}|{c}" for c in names or [""]]
        t0 = min(filter(math.isfinite, experiment), default=0)
        times = [time for time in (-2, -1, 0, 1, 2, 3, 4, math.inf) if time >= t0]
        rows["measurement"] += [f"a|e{e}|{time}|1" for time in times]
        expected += [exact(experiment, time) for time in times]
    parameter = ["p|0.01|10|0.7|true", "q|0|1|0.4|true"]

    fit = loaded(problem(parameter=parameter, observable=["a|A * cell + twice + flux|9"], **rows))

    assert simulated(fit) == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert_gradient_matches_differences(fit)


def test_constants_that_conditions_set_are_inputs_and_experiments_share_their_symbols():
    many = range(20)
    fit = loaded(
        problem(
            condition=[row for i in many for row in (f"c{i}|k|{i + 1} * p", f"d{i}|u|u + {i}")],
            experiment=[row for i in many for row in (f"e{i}|0|c{i}", f"e{i}|{i + 1}|d{i}")],
            measurement=[f"a|e{i}|30|1" for i in many],
        )
    )

    assert (len(fit.model.states), len(fit.model.symbols)) == (1, 1)


def test_time_starts_at_zero_in_a_preequilibration_whenever_the_next_period_starts():
    early = f"<piecewise><piece><cn>1</cn><apply><lt/>{TIME}<cn>3</cn></apply></piece>"
    rate = f"{early}<otherwise><cn>0</cn></otherwise></piecewise>"
    model = MODEL.replace("<ci>cell</ci><ci>flux</ci>", f"<ci>cell</ci>{rate}")

    fit = loaded(problem(model=model, experiment=["e|-inf|c", "e|2|"], measurement=["a|e|9|1"]))

    assert simulated(fit) == pytest.approx([2 + 3 + 1])


def test_a_fit_writes_tables_that_give_its_value_again_and_other_jobs_take_the_problem(cli):
    path = problem(
        condition=["c|k|p", "dose|A|A + 1"],
        experiment=["e|0|c", "e|2|dose"],
        measurement=[*(f"a|e|{t}|{y}" for t, y in [(1, 1.3), (2, 1.7), (4, 0.6)]), "a||1|1.2"],
    )
    grid = np.linspace(0.3, 0.8, 50_001)[:, None]
    curves = 2 * np.exp(-grid * [1, 2, 4]) + [0, 1, 1] * np.exp(-grid * [0, 0, 2])
    best = grid[((curves - [1.3, 1.7, 0.6]) ** 2).sum(axis=1).argmin(), 0]

    result = psoapps.fit(path, seed=1, out="out")

    assert result["p"] == pytest.approx(best, abs=1e-4)
    written = Path("out/simulations.tsv").read_text()
    assert written.split("\n")[0].split() == (
        HEADERS["measurement"].replace("measurement", "simulation").split("|")
    )
    shutil.copyfile("out/estimates.tsv", "parameters.tsv")
    assert simulated(loaded(path)) == pytest.approx(column(written))
    assert psoapps.evaluate(path).objective == pytest.approx(result.objective)
    columns = psoapps.simulate(path, [2], settings={"p": 1})
    assert columns["a"] == pytest.approx([2 * math.exp(-2) + 1, 2 * math.exp(-1)])
    shutil.copyfile(path, "other.yaml")
    assert cli("compare problem.yaml other.yaml --seed 1").code == 0


def test_placeholders_mapped_ids_and_other_observables_may_be_in_formulas():
    path = problem(
        mapping=["rate|k", "e|", "A|A"],
        condition=["c|rate|p"],
        observable=[
            "a|gain * b + shift|0.1 * a + floor|log-laplace|gain;shift|floor",
            "b|rate|1|NA|NA|NA",
        ],
        measurement=["a|e|1|2|p;1|0.5", "a|e|2|3|2 * twice;NaN1|p"],
        parameter=["p|0.01|10|0.7|true", "NaN1|||4|false"],
    )
    means = np.array([0.7 * 0.7 + 1, 2.8 * 0.7 + 4])
    scales = 0.1 * means + [0.5, 0.7]

    fit = loaded(path)

    expected = -stats.loglaplace.logpdf([2, 3], 1 / scales, scale=means).sum()
    assert fit.posterior(fit.provenance.nominal[None], False).value == pytest.approx([expected])
    assert_gradient_matches_differences(fit)


def test_the_mapping_table_names_a_local_parameter():
    local = '<listOfParameters><parameter id="cell" value="3"/></listOfParameters></kineticLaw>'
    model = MODEL.replace("</kineticLaw>", local)

    path = problem(model=model, mapping=["p|r.cell"], experiment=["e|0|"], condition=[])

    assert simulated(loaded(path)) == pytest.approx(2 * np.exp(-0.7 / 6 * np.array([1, 2, 4])))
    psoapps.fit(path, settings={"p": 6}, seed=1, out="out")
    assert psoapps.simulate("out/estimates.xml", [1])["A"] == pytest.approx([2 / math.e])


@pytest.mark.parametrize(("first", "start"), [("0", 2), ("-inf", 0)])
def test_an_event_at_the_start_of_a_period_follows_its_changes(first, start):
    event = f"""<listOfEvents><event>
    <trigger>{MATH(f"<apply><and/><apply><geq/>{TIME}<cn>2</cn></apply><ci>twice</ci></apply>")}
    </trigger><listOfEventAssignments><eventAssignment variable="A">
    {MATH("<apply><times/><ci>A</ci><ci>k</ci></apply>")}
    </eventAssignment></listOfEventAssignments></event></listOfEvents></model>"""
    path = problem(
        model=MODEL.replace("</model>", event),
        condition=["c|twice|0", "d|twice|1", "dose|A|A + 1", "dose|k|p"],
        experiment=[f"e|{first}|c", "e|1|d", "e|2|dose"],
        measurement=["a|e|3|1"],
    )

    fit = loaded(path)

    assert simulated(fit) == pytest.approx([(start / math.e + 1) * 0.7 * math.exp(-0.7)])
    assert_gradient_matches_differences(fit)


PRIORS = {
    "uniform|0.5;20": stats.uniform(0.5, 19.5),
    "log-uniform|0.05;2": stats.loguniform(0.05, 2),
    "normal|1;2": stats.norm(1, 2),
    "normal|-30;1": stats.norm(-30, 1),
    "log-normal|1;2": stats.lognorm(2, scale=math.e),
    "laplace|1;2": stats.laplace(1, 2),
    "log-laplace|1;2": stats.loglaplace(1 / 2, scale=math.e),
    "cauchy|1;2": stats.cauchy(1, 2),
    "chisquare|1": stats.chi2(1),
    "exponential|3": stats.expon(scale=3),
    "gamma|3;0.5": stats.gamma(3, scale=0.5),
    "rayleigh|2": stats.rayleigh(scale=2),
}


@pytest.mark.parametrize("bounds", [(0.1, 4), (-math.inf, math.inf), (0.1, math.inf)])
@pytest.mark.parametrize("prior", PRIORS)
def test_a_prior_is_truncated_by_the_bounds_and_makes_the_others_uniform(prior, bounds):
    rows = [f"p|{bounds[0]}|{bounds[1]}|0.7|true|{prior}", "u|-1|4|0|true", "x|||1|false|gamma|0"]
    fit, distribution = loaded(problem(parameter=rows)), PRIORS[prior]
    values = fit.provenance.nominal[None]
    density = distribution.pdf(0.7) / (distribution.sf(bounds[0]) - distribution.sf(bounds[1]))

    [found] = (each.neg_log_density(values, True, False) for each in fit.priors)

    assert found.value == pytest.approx([-math.log(density / 5)])
    slope = (distribution.logpdf(0.7 - 1e-6) - distribution.logpdf(0.7 + 1e-6)) / 2e-6
    assert found.gradient[0] == pytest.approx([slope, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("row", "logged"),
    [
        ("0.01|10|1|true", True),
        ("0|10|1|true", False),
        ("-inf|inf|inf|true", False),
        ("1e-3|inf||true", True),
        ("0|1e308|1|true|log-normal|0;2", True),
    ],
)
def test_a_fit_is_on_a_log_scale_within_positive_bounds_and_may_have_open_ones(row, logged):
    rows = [f"a|e|{t}|{2 * math.exp(-0.3 * t)}" for t in (1, 2, 4)]
    path = problem(parameter=[f"p|{row}"], measurement=rows, observable=["a|A|0.001"])

    assert loaded(path).space.log.tolist() == [logged]
    assert psoapps.fit(path, seed=1)["p"] == pytest.approx(0.3, rel=1e-3)


def test_what_is_ignored_gets_a_warning():
    path = problem(
        keys={"id": "mine", "extensions": {"plots": {"version": "1", "required": False}}},
        headers={
            "observable": "observableId|observableFormula|noiseFormula|observableTransformation"
        },
        observable=["a|A|0.2|log10"],
    )

    extension, transformation = (fit := loaded(path)).provenance.cautions(fit)

    assert "'plots' is ignored" in extension
    assert "line 2, column 'observableTransformation'" in transformation


SBML = {"location": "model.xml", "language": "sbml"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"keys": {"model_files": {"m": SBML, "n": SBML}}}, "several models"),
        ({"keys": {"model_files": {"m": SBML | {"language": "pysb"}}}}, "pysb models"),
        ({"keys": {"model_files": {"m": SBML | {"location": "file:///m.xml"}}}}, "never fetched"),
        ({"keys": {"extensions": {"sciml": {"version": "1", "required": True}}}}, "'sciml'"),
        ({"keys": {"experiments_files": ["e.tsv"]}}, "Did you mean 'experiment_files'"),
        ({"measurement": []}, "no measurements"),
        ({"measurement": ["a|e|1|1|||n"]}, "line 2, column 'modelId': unknown model 'n'"),
        ({"measurement": ["a|f|1|1"]}, "unknown experiment 'f'"),
        ({"measurement": ["a|e|1|inf"]}, "column 'measurement'.*finite"),
        ({"measurement": ["a|e|1|1|2"]}, "has 1 values"),
        ({"experiment": ["e|-inf|c", "e|1.5|"]}, "line 2, column 'time'.*starts at time 1.5"),
        ({"experiment": ["e|inf|c"]}, "no period can start at inf"),
        ({"experiment": ["e|0|d"]}, "unknown condition 'd'"),
        ({"condition": ["c|k|1", "d|k|2"], "experiment": ["e|0|c", "e|0|d"]}, "same time"),
        ({"condition": ["c|k|1", "c|k|2"]}, "line 3.*same time"),
        ({"condition": ["c|flux|1"]}, "an SBML rule sets 'flux'"),
        ({"condition": ["c|kk|1"]}, "column 'targetId': unknown id 'kk'"),
        ({"condition": ["c|p|1"]}, "also in the parameter table"),
        ({"condition": ["c|k|"]}, "column 'targetValue': this is empty"),
        ({"condition": ["c|k|2 * pp"]}, "column 'targetValue': unknown parameter 'pp'"),
        ({"condition": ["c|A|A + 1"]}, "column 'targetValue'.*circular"),
        ({"observable": ["a|b|1", "b|a|1"]}, "circular"),
        ({"observable": ["a|A|"]}, "column 'noiseFormula': this is empty"),
        ({"observable": ["a|A|1|log10-normal"]}, "log10-normal"),
        ({"observable": ["a|A|1||x|x"], "measurement": ["a|e|1|1|1|1"]}, "declared twice"),
        ({"mapping": ["x|y"]}, "unknown id 'y'"),
        ({"mapping": ["x|r.y"]}, "no local parameter 'y'"),
        ({"mapping": ["k|u"]}, "has its own 'k'"),
        ({"parameter": ["p|2|1|1|true"]}, "leave no room"),
        ({"parameter": ["p|0|1|1|true||1;1"]}, "no `priorDistribution`"),
        ({"parameter": ["p|0|1|1|true|beta|1;1"]}, "beta"),
        ({"parameter": ["p|0|1|1|true|gamma|1"]}, "takes its shape;scale"),
        ({"parameter": ["p|0|1|1|true|normal|1;0"]}, "standard deviation.*above 0"),
        ({"parameter": ["p|0|1|1|true|log-uniform|0;1"]}, "above 0"),
        ({"parameter": ["p|-2|-1|1|true|rayleigh|1"]}, "outside the bounds"),
    ],
)
def test_bad_input_is_refused_with_its_place(change, message):
    with pytest.raises(InputError, match=message):
        loaded(problem(**change))


def with_formulas(texts, version=2):
    """Return the values of some formulas, each as an observable. `a` is 2 and `b` is 3."""
    rows = {
        "observable": [f"y{i}|{text.replace('|', '¦')}|1" for i, text in enumerate(texts)],
        "measurement": [f"y{i}|c|1|1" for i in range(len(texts))],
    }
    path = problem(parameter=["a|0|9|2|true", "b|||3|false"], experiment=["c|0|"], **rows)
    if version == 1:
        path = version_1(parameter=["a|lin|0|9|2|1", "b|lin|||3|0"], **rows)
    table = Path("observables.tsv")
    table.write_text(table.read_text().replace("¦", "|"))
    return simulated(loaded(path))


def version_1(columns="", **rows):
    headers = {
        "parameter": "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate",
        "condition": f"conditionId|{columns}",
        "measurement": "observableId|simulationConditionId|time|measurement|observableParameters|"
        "preequilibrationConditionId",
    }
    usual = {"parameter": ["p|log|0.01|10|0.7|1"], "condition": ["c"], "measurement": ["a|c|1|1"]}
    path = problem(headers=headers, **usual | rows)
    files = {
        f"{kind}_files": [f"{kind}s.tsv"] for kind in ("condition", "measurement", "observable")
    }
    keys = {"parameter_file": "parameters.tsv", "problems": [{"sbml_files": ["model.xml"]} | files]}
    path.write_text(yaml.safe_dump({"format_version": 1} | keys))
    return path


@pytest.mark.parametrize("version", [1, 2])
def test_the_formula_language_gives_the_suites_values(version, shared):
    text = (shared("petab/test_suite_v2") / "math_tests.yaml").read_text()
    cases = yaml.safe_load(text)["cases"]
    expected = [math.prod([2, 3]) if c["expected"] == "a * b" else c["expected"] for c in cases]

    found = with_formulas([str(case["expression"]) for case in cases], version)

    assert len(found) >= 97
    assert found == pytest.approx([float(each) for each in expected], rel=1e-12, abs=1e-12)


def test_version_1_keeps_the_formulas_of_python_and_sympy():
    expected = {
        "a**b": 8,
        "Abs(-a) + Max(a, b, 1) + ceiling(a / b)": 6,
        "cos(pi * a)": 1,
        "b > a > 1": 1,
        "5 if not a > b and b else 7": 5,
        "0 or b": 3,
        "b % a + time": 2,
    }

    assert with_formulas(list(expected), version=1) == pytest.approx(list(expected.values()))


OPERATORS = {  # With their precedence, from the specification.
    "*": (4, lambda x, y: x * y),
    "+": (5, lambda x, y: x + y),
    "-": (5, lambda x, y: x - y),
    "<": (6, lambda x, y: x < y),
    ">=": (6, lambda x, y: x >= y),
    "==": (6, lambda x, y: x == y),
    "!=": (6, lambda x, y: x != y),
    "&&": (7, lambda x, y: bool(x and y)),
    "||": (7, lambda x, y: bool(x or y)),
}


def operand(formula, loosest):
    return formula[0] if formula[1] <= loosest else f"({formula[0]})"


def binary(sign, left, right):
    level, function = OPERATORS[sign]
    text = f"{operand(left, level)}{sign}{operand(right, level - 1)}"
    return text, level, function(left[2], right[2])


def unary(sign, inner):
    if sign == "^":
        return f"{operand(inner, 1)}^2", 2, inner[2] ** 2
    return sign + operand(inner, 3), 3, -inner[2] if sign == "-" else not inner[2]


FORMULAS = st.recursive(  # Each is its text, the precedence of its last operation, and its value.
    st.sampled_from([("a", 0, 2), ("b", 0, 3), ("0", 0, 0), ("true", 0, 1), ("false", 0, 0)]),
    lambda inner: (
        st.builds(binary, st.sampled_from(list(OPERATORS)), inner, inner)
        | st.builds(unary, st.sampled_from("-!^"), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=15)
@given(st.lists(FORMULAS, min_size=10, max_size=10))
def test_operators_bind_as_the_specification_says(formulas):
    texts, _, values = zip(*formulas, strict=True)

    assert with_formulas(texts) == pytest.approx(list(map(float, values)))


@pytest.mark.parametrize("text", ["a & b", "a &&", "a ! b", "[a]", "a.b", "sec(a, b)", "'a'"])
def test_what_is_no_formula_is_refused_with_its_place(text):
    with pytest.raises(InputError, match="line 2, column 'observableFormula'"):
        with_formulas([text])


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"columns": "k|A", "condition": ["c|NA|#N/A"]}, 2 * math.exp(-0.5)),
        ({"columns": "k", "condition": ["c|NA"], "parameter": ["NA|lin|0|9|1|1"]}, 2 / math.e),
        ({"columns": "K", "condition": ["c|Inf"], "observable": ["a|min(K, 7)|1"]}, 7),
        ({"columns": "K", "condition": ["c|-inf"], "observable": ["a|exp(K)|1"]}, 0),
        ({"parameter": ["K|lin|||inf|0", "k|log|0|inf|1|1"], "observable": ["a|1/K + k|1"]}, 1),
        ({"parameter": ["twice|lin|-inf|inf|5|1"], "observable": ["a|twice|1"]}, 5),
        ({"columns": "A|k", "condition": ["c|twice|p"]}, 1.4 * math.exp(-0.7)),
        ({"measurement": ["a|c|1|1|twice"], "observable": ["a|observableParameter1_a|1"]}, 1),
        ({"measurement": ["a|c|1|1|NA|NA"]}, 2 * math.exp(-0.5)),
    ],
)
def test_version_1_reads_what_its_linter_accepts(change, expected):
    assert simulated(loaded(version_1(**change))) == pytest.approx([expected])


def test_version_1_sets_the_parameters_anew_after_a_preequilibration():
    rows = {"measurement": ["a|c|1|1||first"], "observable": ["a|A + twice|1"]}

    fit = loaded(version_1("u|k", condition=["first|3|1", "c||p"], **rows))

    assert simulated(fit) == pytest.approx([3 * math.exp(-0.7) + 1.4])


@pytest.mark.parametrize(
    ("cell", "message"), [("A", "varies with time"), ("1,5", "neither a number nor an id")]
)
def test_version_1_refuses_a_condition_that_is_no_parameter(cell, message):
    with pytest.raises(InputError, match=f"line 2, column 'k'.*{message}"):
        loaded(version_1("k", condition=[f"c|{cell}"]))


def test_an_open_quotation_mark_does_not_swallow_the_rows_below():
    headers = {"measurement": "observableId|experimentId|time|measurement|note"}
    closed = ['a|e|1|1.3|"two\nlines"', 'a|e|2|0.7|5" dish', "a|e|4|0.3"]
    fit = loaded(problem(headers=headers, measurement=closed))
    assert fit.observations[0].data.values.tolist() == [1.3, 0.7, 0.3]
    with pytest.raises(InputError, match="line 3: a quotation mark opens here"):
        loaded(problem(headers=headers, measurement=["a|e|1|1.3", 'a|e|2|0.7|"late', "a|e|4|0.3"]))


def test_blank_lines_above_the_header_count_in_messages():
    headers = {"measurement": "\n\n" + HEADERS["measurement"]}
    with pytest.raises(InputError, match="line 4, column 'time'"):
        loaded(problem(headers=headers, measurement=["a|e|soon|1.3"]))
