import csv
import math
import random
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psoapps
from psoapps import InputError

libsbml = pytest.importorskip("libsbml")

CORE = 'xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"'
T = np.array([0.0, 0.5, 1, 2, 4])


def package(name, required="true"):
    uri = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return f'xmlns:{name}="{uri}" {name}:required="{required}"'


def mathml(formula):
    if formula.startswith("<"):
        return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{formula}</math>'
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def listed(kind, items):
    return f"<listOf{kind}>{''.join(items)}</listOf{kind}>\n" if items else ""


def event(when, new, delay=None, priority=None, persistent=True, initial=True, early=True):
    flags = [str(each).lower() for each in (early, initial, persistent)]
    parts = [f"<{k}>{mathml(x)}</{k}>" for k, x in (("delay", delay), ("priority", priority)) if x]
    new = [f'<eventAssignment variable="{k}">{mathml(x)}</eventAssignment>' for k, x in new.items()]
    return (
        f'<event useValuesFromTriggerTime="{flags[0]}"><trigger initialValue="{flags[1]}" '
        f'persistent="{flags[2]}">{mathml(when)}</trigger>{"".join(parts)}'
        f"{listed('EventAssignments', new)}</event>"
    )


def body(
    law="cell * k * A", values=(), rules=(), rates=(), starts=(), events=(), more="", local=""
):
    """Return a model's contents: A decays from a concentration of 3, in a cell of size 2."""
    values = {"k": 0.5, **dict.fromkeys([*dict(rules), *dict(rates)], 0), **dict(values)}
    tags = {"assignmentRule": dict(rules), "rateRule": dict(rates)}
    flags = 'hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"'
    parameters = [
        f'<parameter id="{k}" constant="false" ' + ("/>" if x is None else f'value="{x}"/>')
        for k, x in values.items()
        if k not in ("cell", "A")
    ]
    starts = [
        f'<initialAssignment symbol="{k}">{mathml(x)}</initialAssignment>'
        for k, x in dict(starts).items()
    ]
    rules = [f'<{t} variable="{k}">{mathml(x)}</{t}>' for t in tags for k, x in tags[t].items()]
    reaction = (
        '<reaction id="r" reversible="false"><listOfReactants><speciesReference species="A" '
        'stoichiometry="1" constant="true"/></listOfReactants>'
        f"<kineticLaw>{mathml(law)}{local}</kineticLaw></reaction>"
    )
    return (
        listed("Compartments", ['<compartment id="cell" size="2" constant="false"/>'])
        + listed("Species", [f'<species id="A" compartment="cell" initialAmount="6" {flags}/>'])
        + listed("Parameters", parameters)
        + listed("InitialAssignments", starts)
        + listed("Rules", rules)
        + listed("Reactions", [reaction])
        + listed(
            "Events", [x.replace("<event ", f'<event id="e{i}" ') for i, x in enumerate(events)]
        )
        + more
    )


def sbml(name="decay.xml", head="", after="", **contents):
    text = f'<sbml {CORE} {head}>\n<model id="main">\n{body(**contents)}</model>{after}</sbml>'
    Path(name).write_text(text)
    return name


def run(times=T, **contents):
    return psoapps.simulate(sbml(**contents), times)


def test_the_command_writes_every_species_compartment_and_parameter(cli):
    done = cli(f"simulate {sbml()} --times 0:2:1 --species amounts --set k=1 --out o")

    assert done.code == 0
    header, *rows = csv.reader(Path("o/simulated.csv").read_text().splitlines())
    assert header == ["t", "A", "cell", "k"]
    expected = [[t, 6 * math.exp(-t), 2, 1] for t in range(3)]
    assert np.array(rows, dtype=float) == pytest.approx(np.array(expected))
    assert "decay.xml" in Path("o/report.html").read_text()


def test_a_species_means_its_symbol_unless_converted():
    plain = psoapps.simulate(sbml(), T, reactions=True)
    assert plain["A"] == pytest.approx(3 * np.exp(-T / 2))
    assert plain["r"] == pytest.approx(plain["A"])
    path = Path("decay.xml")
    path.write_text(path.read_text().replace('Units="false"', 'Units="true"'))
    assert psoapps.simulate(path, [0])["A"] == [6]
    assert psoapps.simulate(path, [0], species="concentrations")["A"] == [3]


def test_values_replace_initial_assignments_and_local_parameters():
    local = listed("LocalParameters", ['<localParameter id="k" value="9"/>'])
    model = sbml(starts={"A": "7"}, local=local)
    found = psoapps.simulate(model, T, values={"A": 4}, settings={"r_k": 2})
    assert found["A"] == pytest.approx(4 * np.exp(-2 * T))


@pytest.mark.parametrize(
    "growth", [{"rules": {"cell": "2 + time"}}, {"rates": {"cell": "1"}}], ids=["rule", "rate"]
)
def test_a_growing_compartment_dilutes_and_rate_of_knows_it(growth):
    rules = growth.get("rules", {}) | {"slope": "rateOf(A)"}
    found = run(**growth | {"rules": rules, "starts": {"s0": "rateOf(A)"}, "values": {"s0": 0}})
    assert found["A"] == pytest.approx(6 * np.exp(-T / 2) / (2 + T))
    assert found["slope"] == pytest.approx(-found["A"] * (0.5 + 1 / (2 + T)))
    assert found["s0"][-1] == pytest.approx(-3)


def test_an_event_that_resizes_a_compartment_keeps_the_amounts():
    events = [event("time >= 1", {"cell": "4"}), event("time >= 3", {"A": "1", "cell": "8"})]
    assert run([0, 2, 4], law="0", events=events)["A"] == pytest.approx([3, 1.5, 0.5])


def test_events_follow_their_delays_priorities_and_flags():
    events = [
        event("time >= 1", {"early": "time"}, delay="1"),
        event("time >= 1", {"late": "time"}, delay="1", early=False),
        event("time >= 1 && time < 1.5", {"lost": "1"}, delay="1", persistent=False),
        event("true", {"begun": "1"}, initial=False),
        event("true", {"missed": "1"}),
        event("A < 1", {"order": "10 * order + 1"}, priority="1", early=False),
        event("A < 1", {"order": "10 * order + 2"}, priority="2", early=False),
    ]
    expected = {"early": 1, "late": 2, "lost": 0, "begun": 1, "missed": 0, "order": 21}
    found = run(values=dict.fromkeys(expected, 0), events=events)
    assert {name: found[name][-1] for name in expected} == pytest.approx(expected)


def test_events_without_end_are_named():
    events = [event("time > 1 && k < 1", {"k": "2"}), event("k > 1", {"k": "0"})]
    with pytest.raises(
        RuntimeError, match=r"event 'e\d' \(decay.xml, line \d+\) fires without end"
    ):
        run(events=events)


FUNCTIONS = {
    "rem(a, b)": math.fmod,
    "quotient(a, b)": lambda a, b: math.trunc(a / b),
    "factorial(floor(abs(a)))": lambda a, b: math.factorial(int(abs(a))),
    "root(3, a)": lambda a, b: math.cbrt(a),
    "arccot(b)": lambda a, b: math.atan(1 / b),
    "sec(arcsec(5 * b))": lambda a, b: 5 * b,
    "csch(arccsch(b))": lambda a, b: b,
    "coth(arccoth(5 * b))": lambda a, b: 5 * b,
    "xor(a, b, a > b)": lambda a, b: bool(a) ^ bool(b) ^ (a > b),
    "a && b": lambda a, b: bool(a and b),
    "implies(a, b)": lambda a, b: not a or bool(b),
    "min(a, b, 1) + max(a)": lambda a, b: min(a, b, 1) + a,
}
QUARTERS = st.integers(-40, 40).map(lambda n: n / 4)


@settings(max_examples=15)
@given(QUARTERS, QUARTERS.filter(bool))
def test_mathml_agrees_with_python(a, b):
    rules = {f"y{i}": formula for i, formula in enumerate(FUNCTIONS)}
    found = run([0], rules=rules, rates={"a": "0", "b": "0"}, values={"a": a, "b": b})
    expected = [float(function(a, b)) for function in FUNCTIONS.values()]
    assert [found[name][0] for name in rules] == pytest.approx(expected)


def test_a_model_needs_no_states_and_rules_need_no_math(write):
    parameters = [f'<parameter id="{name}" value="2" constant="false"/>' for name in "tyz"]
    rules = [f'<assignmentRule variable="y">{mathml("t * time")}</assignmentRule>']
    rules += ['<rateRule variable="z"/>', "<algebraicRule/>"]
    contents = listed("Parameters", parameters) + listed("Rules", rules)
    found = psoapps.simulate(write("m.xml", f"<sbml {CORE}><model>{contents}</model></sbml>"), T)
    assert list(found) == ["t", "t (id)", "y", "z"]
    assert np.array([*found.values()]) == pytest.approx(np.array([T, 2 + 0 * T, 2 * T, 2 + 0 * T]))


@pytest.mark.parametrize("level", [(1, 2), (2, 1), (2, 4), (3, 1)])
def test_every_level_is_read_and_written_back(level):
    document = libsbml.readSBML(sbml())
    document.getModel().getCompartment(0).setSpatialDimensions(3)
    assert document.setLevelAndVersion(*level, False)
    libsbml.writeSBML(document, "old.xml")
    assert psoapps.simulate("old.xml", T)["A"] == pytest.approx(3 * np.exp(-T / 2))

    y = 5 * np.exp(-T)
    model = {"sbml": "old.xml", "parameters": {"k": {}, "A": {}}, "loss": "sse"}
    psoapps.fit(model, {"t": T, "A": y}, seed=1).save("out")
    assert psoapps.simulate("out/model.xml", T)["A"] == pytest.approx(y, rel=1e-5)


def test_a_broken_constraint_is_reported():
    message = '<message><p xmlns="http://www.w3.org/1999/xhtml">Too <b>low</b></p></message>'
    more = listed("Constraints", [f'<constraint id="c">{mathml("A > 2")}{message}</constraint>'])
    with pytest.warns(UserWarning, match=r"At t = 1, the constraint 'c' .* not hold \(Too low\)"):
        assert list(run(more=more)) == ["t", "A", "cell", "k"]


@pytest.mark.parametrize("name", ["comp", "fbc", "qual", "arrays", "distrib", "unheardof"])
def test_a_package_that_is_only_declared_is_ignored(name):
    assert run([0], head=package(name))["A"] == [3]


def test_long_sums_and_long_chains_of_rules_are_read():
    rules = {f"y{i}": f"y{i + 1} + 1" for i in range(600)}
    rules["y600"] = f"<apply><plus/>{'<ci>A</ci>' * 3000}</apply>"
    assert run([0], rules=rules)["y0"] == [9600]


def functions(*formulas):
    definitions = (f"lambda(x, {formula})" for formula in formulas)
    return listed(
        "FunctionDefinitions",
        [
            f'<functionDefinition id="f{i}">{mathml(x)}</functionDefinition>'
            for i, x in enumerate(definitions)
        ],
    )


DOUBLING = functions(*(f"f{i + 1}(x + 1) * f{i + 1}(x + 2)" for i in range(40)), "x")


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ({"law": "delay(A, 1)"}, "in the reaction 'r', it uses `delay`"),
        ({"events": [event("delay(A, 1) > 1", {"k": "1"})]}, "in the event 'e0', it uses `delay`"),
        ({"events": [event("A < 1", {"kk": "1"})]}, "'kk' is not defined"),
        ({"events": [event("A < 1", {"y": "1"})], "rules": {"y": "1"}}, "set in two ways"),
        ({"law": "<apply><sep/><cn>1</cn></apply>"}, "<sep/> is outside <cn>"),
        ({"law": "rateOf(A)"}, "circular"),
        ({"values": {"k": None}}, "'k' has no value"),
        ({"law": "f0(A)", "more": functions("f0(x)")}, "'f0' calls itself"),
        ({"law": "f0(A)", "more": DOUBLING}, "function calls, written out"),
        ({"law": f"<apply><plus/>{'<cn>1</cn>' * 10_001}</apply>"}, "operands in a row"),
        ({"head": package("qual"), "more": "<qual:listOfTransitions/>"}, "package 'qual'"),
    ],
)
def test_what_cannot_be_simulated_is_refused(contents, message):
    with pytest.raises(InputError, match=f"decay.xml.*{message}"):
        run(**contents)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate decay.xml --times 0:1 --set kk=1", "Did you mean 'k'"),
        ("simulate decay.xml --times 0:1 --set r=1", "kinetic law gives 'r'"),
        ("simulate decay.xml --times 0:1 --species moles", "amounts"),
        ("simulate decay.xml --times=-1:1", "starts at time 0"),
        ("simulate m.yaml --times 0:1 --species amounts", "--species is for an SBML file"),
        ("simulate page.xml --times 0:1", "this is not SBML"),
        ("simulate absent.xml --times 0:1", "can't read it"),
        ("fit decay.xml", "sbml: decay.xml"),
    ],
)
def test_mistakes_in_a_command_are_explained(line, message, cli, write):
    write("m.yaml", {"sbml": sbml()})
    write("page.xml", "<html/>")
    done = cli(line)
    assert (done.code, message in done.err) == (2, True), done.err


def submodels(*names):
    each = (f'<comp:submodel comp:id="s{i}" comp:modelRef="{x}"/>' for i, x in enumerate(names))
    return f"<comp:listOfSubmodels>{''.join(each)}</comp:listOfSubmodels>"


def including(source, name="outer.xml"):
    after = (
        "<comp:listOfExternalModelDefinitions><comp:externalModelDefinition "
        f'comp:id="part" comp:source="{source}"/></comp:listOfExternalModelDefinitions>'
    )
    return sbml(name, package("comp"), after, more=submodels("part"))


def test_external_models_are_flattened_and_their_errors_placed():
    Path("parts").mkdir()
    including("the%20inner.xml", "parts/middle.xml")
    sbml("parts/the inner.xml", package("layout", "false"), values={"k": 2})
    found = psoapps.simulate(including("parts/middle.xml"), T)
    assert found["s0__s0__A"] == pytest.approx(3 * np.exp(-2 * T))

    sbml("parts/the inner.xml", law="delay(A, 1)")
    with pytest.raises(InputError, match=r"the inner.xml, line 6: in the reaction 's0__s0__r'"):
        psoapps.simulate("outer.xml", T)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("https://models.invalid/m.xml", "outside the folder"),
        ("urn:miriam:biomodels.db:1", "outside the folder"),
        ("../decay.xml", "outside the folder"),
        ("%2e%2e/decay.xml", "outside the folder"),
        ("{here}/decay.xml", "outside the folder"),
        ("file://{here}/decay.xml", "outside the folder"),
        ("link.xml", "outside the folder"),
        ("absent.xml", "no such file"),
        ("outer.xml", "contains itself"),
        ("entity.xml", "entity.xml, line 1: a DOCTYPE"),
    ],
)
def test_an_external_model_must_be_a_plain_file_in_the_folder(source, message, write):
    Path("own").mkdir()
    Path("own/link.xml").symlink_to(Path(sbml()).resolve())
    write("own/entity.xml", '<!DOCTYPE sbml [<!ENTITY a "b">]>' + Path("decay.xml").read_text())
    with pytest.raises(InputError, match=message):
        psoapps.simulate(including(source.format(here=Path.cwd()), "own/outer.xml"), T)


def test_a_submodel_on_another_time_scale_may_have_rules_without_math():
    inner = body(rates={"z": "1"}).replace(mathml("1"), "")
    after = f'<comp:modelDefinition id="m">{inner}</comp:modelDefinition>'
    after = f"<comp:listOfModelDefinitions>{after}</comp:listOfModelDefinitions>"
    more = submodels("m").replace("/>", ' comp:timeConversionFactor="k"/>')
    found = run(head=package("comp"), after=after, more=more)
    assert found["s0__A"] == pytest.approx(3 * np.exp(-T))
    assert not found["s0__z"].any()


def test_submodels_that_double_at_each_level_are_refused():
    inner = [submodels(f"m{i + 1}", f"m{i + 1}") for i in range(30)] + [""]
    tag = "comp:modelDefinition"
    after = "".join(f'<{tag} id="m{i}">{x}</{tag}>' for i, x in enumerate(inner))
    after = f"<comp:listOfModelDefinitions>{after}</comp:listOfModelDefinitions>"
    with pytest.raises(InputError, match="over 1,000 SBML submodels"):
        run(head=package("comp"), after=after, more=submodels("m0"))


def test_a_sample_of_the_sbml_test_suite(shared, repository, tmp_path):
    suite, folder = runpy.run_path(str(repository / "benchmarks/sbml_suite.py")), shared("sbml")
    cases = random.Random(19).sample(sorted(suite["case_tags"](folder)), 50)
    suite["unpack"](folder, cases, tmp_path)
    outcomes = {case: suite["judge"](tmp_path / case) for case in cases}
    assert {case: x for case, x in outcomes.items() if x[0] not in ("passed", "refused")} == {}
    assert sum(x[0] == "passed" for x in outcomes.values()) >= 40


def test_a_model_file_fits_ids_and_writes_them_back(write, cli):
    sbml(starts={"A": "7"}, events=[event("time >= 1.5", {"A": "A + boost"})], values={"boost": 0})
    y = 2 * (5 * np.exp(-T) + (T > 1.5) * np.exp(1.5 - T))
    write("data.csv", "t,y\n" + "".join(f"{t},{x}\n" for t, x in zip(T[1:], y[1:], strict=True)))
    keys = {"parameters": {"A": {}, "half": [0.1, 5]}, "let": {"k": "log(2) / half"}}
    keys |= {"observe": {"y": "A * cell"}, "derived": {"dose": "A * cell"}, "loss": "sse"}
    write("m.yaml", {"sbml": "decay.xml", **keys})

    done = cli("fit m.yaml data.csv --seed 1 --set boost=1 --out o --json")

    assert done.json["variables"] == pytest.approx({"A": 5, "half": math.log(2)}, rel=1e-5)
    assert psoapps.simulate("o/model.xml", T, species="amounts")["A"] == pytest.approx(y, rel=1e-5)
    assert psoapps.simulate("o/model.yaml", T)["y"] == pytest.approx(y, rel=1e-5)


def test_a_model_file_has_experiments_with_their_own_values():
    own = {"constants": {"fast": {"k": 2}}, "initial": {"fast": {"A": "A0"}}}
    model = {"sbml": sbml(), "experiments": {"by": "id", **own}, "constants": {"k": 1, "A0": 5}}
    found = psoapps.simulate(model, {"id": ["slow", "fast"], "t": [1, 1]})
    assert found["A"] == pytest.approx([3 * math.exp(-1), 5 * math.exp(-2)])


@pytest.mark.parametrize("rules", [{}, {"cell": "2 + 0 * time"}], ids=["fixed", "varying"])
def test_doses_and_events_act_on_what_an_id_means(rules):
    doses = [{"state": "A", "amount": "4 / cell" if not rules else 2, "time": 0.7}]
    doses += [{"state": "A", "amount": 1, "time": 1, "duration": 1}]
    events = [{"when": "t >= 3", "set": {"k": 1, "A": "A + 2"}}]
    model = {"sbml": sbml(rules=rules), "constants": {"k": 0}, "doses": doses, "events": events}
    found = psoapps.simulate(model, T)
    assert found["A"] == pytest.approx([3, 3, 5, 6, 8 / math.e])


def test_nonmem_records_dose_a_compartment_that_follows_a_covariate():
    model = {"sbml": sbml(), "nonmem": True, "observe": {"DV": "A"}, "initial": {"A": 0}}
    model |= {"constants": {"WT": {"column": "WT"}}, "let": {"cell": "WT / 10"}}
    table = {"ID": [1, 1], "TIME": [0, 2], "AMT": [4, 0], "DV": [0, 0], "WT": [70, 70]}
    assert psoapps.simulate(model, table)["DV"] == pytest.approx([4 / math.e])


def test_an_input_drives_an_id_and_a_parameter_starts_at_its_sbml_value():
    model = {"sbml": sbml(law="cell * k * u * A", values={"u": 0}), "inputs": ["u"]}
    found = psoapps.simulate(model | {"parameters": {"k": [0, 9]}}, {"t": T, "u": T})
    assert found["A"] == pytest.approx(3 * np.exp(-(T**2) / 4))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"equations": {"x": "1"}}, "takes the place of `equations`"),
        ({"sbml": "absent.xml"}, "there is no file"),
        ({"parameters": {"r": {}}}, "kinetic law gives 'r'"),
        ({"parameters": {"kk": {"start": 1}}}, "Did you mean 'k'"),
        ({"constants": {"cel": 1}}, "Did you mean 'cell'"),
        ({"let": {"A": "1"}}, "is a state of the SBML model"),
        ({"let": {"k": "r"}}, "circular"),
        ({"initial": {"B": 1}}, "unknown SBML id 'B'"),
        ({"observe": {"y": "kk"}}, "Did you mean 'k'"),
    ],
)
def test_mistakes_in_a_model_file_are_explained(keys, message):
    with pytest.raises(InputError, match=message):
        psoapps.simulate({"sbml": sbml()} | keys, T)
