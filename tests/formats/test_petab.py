import csv
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats
from scipy.integrate import solve_ivp

import psoapps
from psoapps.formats.loading import load_estimation_problem

pytest.importorskip("libsbml", reason="needs the petab extra")

NOMINAL = {  # From the README beside the problems.
    "Perelson_Science1996": 432.039,
    "Boehm_JProteomeRes2014": 138.222,
    "Blasi_CellSystems2016": -642.827,
    "Crauste_CellSystems2017": 190.964,
    "Bruno_JExpBot2016": -46.688,
    "Sneyd_PNAS2002": -319.792,
    "Elowitz_Nature2000": -63.203,
    "Borghans_BiophysChem1997": -83.324,
}


def column(path, name):
    return [
        float(row[name]) for row in csv.DictReader(path.read_text().splitlines(), delimiter="\t")
    ]


def evaluated(cli, *words):
    done = cli("evaluate", *words, "--json")
    assert done.code == 0, done.err
    return json.loads(done.out)


@pytest.mark.parametrize("case", [f"{number:04}" for number in range(1, 21)])
def test_the_test_suite_gives_its_likelihood_chi2_and_simulations(case, cli, shared):
    folder = shared(f"petab/test_suite/{case}")
    solution = yaml.safe_load((folder / f"_{case}_solution.yaml").read_text())

    result = evaluated(cli, folder / f"_{case}.yaml")
    fit = load_estimation_problem(folder / f"_{case}.yaml", [], {}, {})
    fitted = [
        answer[0, 0, 0] for answer in fit.likelihood.predictor(fit.provenance.nominal[None]).arrays
    ]
    table = fit.provenance.files(fit, fit.provenance.nominal, fitted)["simulations.tsv"]

    assert result["objective"] == pytest.approx(-solution["llh"], abs=1e-6, rel=1e-6)
    assert result["details"]["chi2"] == pytest.approx(solution["chi2"], abs=1e-6, rel=1e-6)
    assert all(check["agrees"] for check in result["checks"])
    simulated = [float(r["simulation"]) for r in csv.DictReader(table.splitlines(), delimiter="\t")]
    assert simulated == pytest.approx(column(folder / "_simulations.tsv", "simulation"), abs=1e-6)


@pytest.mark.parametrize("name", NOMINAL)
def test_the_benchmarks_give_their_nominal_values(name, cli, shared):
    result = evaluated(cli, shared(f"petab/benchmarks/{name}/{name}.yaml"))

    assert result["objective"] == pytest.approx(NOMINAL[name], abs=2e-3)
    assert all(check["agrees"] for check in result["checks"])


def test_every_benchmark_loads(shared):
    folders = [each for each in shared("petab/benchmarks").iterdir() if each.is_dir()]

    for folder in folders:
        assert benchmark(folder).count

    assert len(folders) >= 25


def benchmark(folder):
    path = folder / f"{folder.name}.yaml"
    return load_estimation_problem(path if path.exists() else folder / "problem.yaml", [], {}, {})


@pytest.mark.parametrize(
    "name", ["Armistead_CellDeathDis2024", "Liu_IFACPapersOnLine2025", "Weber_BMC2015"]
)
def test_a_benchmark_gives_the_collections_simulation(name, shared):
    fit = benchmark(folder := shared(f"petab/benchmarks/{name}"))

    fitted = [each[0, 0, 0] for each in fit.likelihood.predictor(fit.provenance.nominal[None])[0]]

    expected = column(folder / f"simulatedData_{name}.tsv", "simulation")
    assert np.sort(np.concatenate(fitted)) == pytest.approx(sorted(expected), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("case", ["0005", "0009", "0010", "0013", "0017", "0018", "0019", "0020"])
def test_the_gradient_through_conditions_and_preequilibration_matches_differences(case, shared):
    fit = load_estimation_problem(shared(f"petab/test_suite/{case}/_{case}.yaml"), [], {}, {})
    values = fit.provenance.nominal
    steps = 1e-4 * np.eye(len(values))

    expected = (
        fit.posterior(values + steps, False).value - fit.posterior(values - steps, False).value
    ) / 2e-4

    assert fit.posterior(values[None], True).gradient[0] == pytest.approx(
        expected, rel=1e-3, abs=1e-4
    )


def test_a_fit_from_the_bounds_writes_tables_that_give_its_value_again(cli, shared, tmp_path):
    name = "Perelson_Science1996"
    shutil.copytree(
        shared(f"petab/benchmarks/{name}"), tmp_path / "p", copy_function=shutil.copyfile
    )
    problem = tmp_path / "p" / f"{name}.yaml"

    result = psoapps.fit(problem, seed=1, out=tmp_path / "out")
    shutil.copyfile(tmp_path / "out" / "estimates.tsv", tmp_path / "p" / f"parameters_{name}.tsv")

    assert result.objective == pytest.approx(222.281, abs=2e-3)
    assert np.isnan(load_estimation_problem(problem, [], {}, {}).space.start).all()
    assert evaluated(cli, problem)["objective"] == pytest.approx(result.objective, abs=1e-6)
    assert evaluated(cli, problem, tmp_path / "out" / "result.json")["objective"] == pytest.approx(
        result.objective
    )


MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'.format
TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'
DECAY = "<apply><times/><ci>cell</ci><ci>k</ci><ci>A</ci></apply>"
TIMES, VALUES = np.array([1.0, 2.0, 4.0]), np.array([1.3, 0.7, 0.3])


@pytest.fixture
def petab(write):
    """Write a problem in which, by default, A decays from 2 at k = 0.5 in a volume of 3."""

    def make(
        law=DECAY,
        before="",
        rules="",
        after="",
        head="",
        prior=("", ""),
        noise="normal",
        scale="lin",
        time=None,
        conditions="conditionId\nc\n",
        local="",
        top="format_version: 1\n",
    ):
        write(
            "model.xml",
            f"""<?xml version="1.0" encoding="UTF-8"?>{head}
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="m">{before}
<listOfCompartments><compartment id="cell" size="3" constant="false"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="cell" initialAmount="6"/></listOfSpecies>
<listOfParameters><parameter id="k" value="9"/></listOfParameters>{rules}
<listOfReactions><reaction id="r" reversible="false">
<listOfReactants><speciesReference species="A"/></listOfReactants>
<kineticLaw>{MATH(law)}{local}</kineticLaw></reaction></listOfReactions>{after}
</model></sbml>""",
        )
        write(
            "parameters.tsv",
            "parameterId\tparameterScale\tlowerBound\tupperBound\tnominalValue\testimate\t"
            "objectivePriorType\tobjectivePriorParameters\n"
            f"k\tlog10\t1e-3\t10\t0.5\t1\t{prior[0]}\t{prior[1]}\n",
        )
        write("conditions.tsv", conditions)
        write(
            "observables.tsv",
            "observableId\tobservableFormula\tnoiseFormula\tnoiseDistribution\t"
            f"observableTransformation\na\tA\t0.2\t{noise}\t{scale}\n",
        )
        rows = "".join(f"a\tc\t{time or t}\t{y}\n" for t, y in zip(TIMES, VALUES, strict=True))
        write("measurements.tsv", f"observableId\tsimulationConditionId\ttime\tmeasurement\n{rows}")
        return write(
            "problem.yaml",
            f"{top}parameter_file: parameters.tsv\nproblems:\n- sbml_files: [model.xml]\n"
            "  condition_files: [conditions.tsv]\n  observable_files: [observables.tsv]\n"
            "  measurement_files: [measurements.tsv]\n",
        )

    return make


def listed(tag, content, attributes=""):
    kind = "Rule" if tag.endswith("Rule") else tag[0].upper() + tag[1:]
    return f"<listOf{kind}s><{tag} {attributes}>{content}</{tag}></listOf{kind}s>"


def normal_nll(curve):
    return -stats.norm.logpdf(VALUES, curve, 0.2).sum()


def test_a_parameter_row_that_names_nothing_gets_a_warning(petab, cli):
    problem = petab(conditions="conditionId\tA\nc\tA0\n")
    with Path("parameters.tsv").open("a") as table:
        table.write("A0\tlin\t\t\t2\t0\t\t\nCell\tlin\t\t\t5\t0\t\t\n")

    [warning] = evaluated(cli, problem)["warnings"]

    assert "line 4" in warning
    assert "'Cell'" in warning
    assert "Did you mean 'cell'" in warning


@pytest.mark.parametrize("scale", ["log", "log10"])
def test_a_negative_value_on_a_log_scale_fails(petab, cli, scale):
    problem = petab(law="<cn>3</cn>", scale=scale)  # A = 2 - t

    done = cli("evaluate", problem)

    assert done.code != 0
    assert "negative" in done.out + done.err


def test_function_definitions_and_piecewise_terms_follow_scipy(petab, cli):
    function = MATH(
        "<lambda><bvar><ci>k</ci></bvar><bvar><ci>x</ci></bvar>"
        "<apply><times/><ci>k</ci><apply><root/><ci>x</ci></apply></apply></lambda>"
    )
    definitions = listed("functionDefinition", function, 'id="f"')
    law = (
        "<piecewise><piece><apply><ci>f</ci><cn>300</cn><ci>A</ci></apply>"
        f"<apply><lt/><cn>1.5</cn>{TIME}<cn>1.502</cn></apply></piece>"
        f"<otherwise>{DECAY}</otherwise></piecewise>"
    )
    pulse = solve_ivp(
        lambda _, a: -100 * np.sqrt(a), (0, 0.002), [2 * math.exp(-0.75)], rtol=1e-11, atol=1e-13
    )
    curve = np.where(
        TIMES < 1.5, 2 * np.exp(-TIMES / 2), pulse.y[0, -1] * np.exp((1.502 - TIMES) / 2)
    )

    result = evaluated(cli, petab(law, definitions))

    assert result["objective"] == pytest.approx(normal_nll(curve), abs=1e-6)


@pytest.mark.parametrize(
    ("mantissa", "exponent", "value"), [("1.1", -5, 1.1e-5), ("0.00000000000000000012", 20, 12)]
)
def test_a_number_in_e_notation_is_read_exactly(mantissa, exponent, value, petab):
    problem = petab(f'<cn type="e-notation">{mantissa}<sep/>{exponent}</cn>')

    assert load_estimation_problem(problem, [], {}, {}).provenance.sbml.rules["r"] == value


@pytest.mark.parametrize("level", [2, 3])
def test_a_local_parameter_hides_the_global_one(level, petab, cli, tmp_path):
    import libsbml

    problem = petab(local=listed("parameter", "", 'id="k" value="0.25"'))
    document = libsbml.readSBML(str(tmp_path / "model.xml"))
    assert level == 2 or document.setLevelAndVersion(3, 1, False)
    libsbml.writeSBML(document, str(tmp_path / "model.xml"))

    result = evaluated(cli, problem)

    assert result["objective"] == pytest.approx(normal_nll(2 * np.exp(-TIMES / 4)))


def test_a_growing_compartment_dilutes_its_species(petab, cli):
    rules = f'<listOfRules><rateRule variable="cell">{MATH("<cn>1</cn>")}</rateRule></listOfRules>'

    result = evaluated(cli, petab(rules=rules))

    assert result["objective"] == pytest.approx(normal_nll(6 * np.exp(-TIMES / 2) / (3 + TIMES)))


@pytest.mark.parametrize(
    ("scale", "to_scale", "jacobian"),
    [
        ("lin", np.array, np.ones(3)),
        ("log", np.log, VALUES),
        ("log10", np.log10, VALUES * math.log(10)),
    ],
)
def test_laplace_noise_has_its_density_and_its_fit_maximises_the_likelihood(
    scale, to_scale, jacobian, petab, cli
):
    def nll(k):
        centre = to_scale(2 * np.exp(-k * TIMES))
        return -np.log(stats.laplace.pdf(to_scale(VALUES), centre, 0.2) / jacobian).sum()

    problem = petab(noise="laplace", scale=scale)

    assert evaluated(cli, problem)["objective"] == pytest.approx(nll(0.5))
    least = min(nll(k) for k in -np.log(VALUES / 2) / TIMES)  # It is at one of the kinks.
    assert psoapps.fit(problem, seed=1).objective == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "density"),
    [
        ("normal", stats.norm.pdf(0.5, 0.1, 2)),
        ("laplace", stats.laplace.pdf(0.5, 0.1, 2)),
        ("logNormal", stats.lognorm.pdf(0.5, 2, scale=math.exp(0.1))),
        ("logLaplace", stats.loglaplace.pdf(0.5, 1 / 2, scale=math.exp(0.1))),
        ("parameterScaleNormal", stats.norm.pdf(math.log10(0.5), 0.1, 2)),
        ("parameterScaleLaplace", stats.laplace.pdf(math.log10(0.5), 0.1, 2)),
        ("uniform", 1),
    ],
)
def test_a_prior_adds_its_density(kind, density, petab, cli):
    result = evaluated(cli, petab(prior=(kind, "0.1;2")))
    likelihood = normal_nll(2 * np.exp(-TIMES / 2))

    assert result["objective"] == pytest.approx(likelihood - math.log(density))
    assert result["details"]["log_likelihood"] == pytest.approx(-likelihood)


def test_a_problem_can_be_simulated_and_have_a_parameter_set(petab):
    columns = psoapps.simulate(petab(), "0:4:1", settings={"k": 0.25})

    assert columns["a"] == pytest.approx(2 * np.exp(-np.arange(5) / 4))


ONE = MATH("<cn>1</cn>")
RULE = f'<assignmentRule variable="A">{ONE}</assignmentRule>'
RATE = f'<rateRule variable="A">{ONE}</rateRule>'
START = listed("initialAssignment", ONE, 'symbol="A"')
DELAY = (
    '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/delay">d</csymbol>'
)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"law": f"<apply>{DELAY}<ci>A</ci><cn>1</cn></apply>"}, "delays"),
        ({"law": "<ci>kk</ci>"}, "unknown id 'kk'"),
        ({"law": "<ci>r</ci>"}, "circular"),
        ({"law": "<apply><minus/>" * 300 + "<ci>A</ci>" + "</apply>" * 300}, "nests deeper"),
        ({"law": "<ci>A"}, "not valid XML"),
        ({"law": "<nonsense/>"}, "not valid SBML"),
        ({"local": listed("parameter", "", 'id="k"')}, "local parameter 'k' has no value"),
        ({"rules": f"<listOfRules>{RULE}{RULE}</listOfRules>"}, "'A' is also set at"),
        ({"rules": f"<listOfRules>{RULE}{RATE}</listOfRules>"}, "'A' is also set at"),
        ({"rules": f"{START}<listOfRules>{RULE}</listOfRules>"}, "'A' is also set at"),
        (
            {"rules": listed("algebraicRule", MATH("<ci>A</ci>"))},
            "algebraic rules",
        ),
        ({"head": '<!DOCTYPE sbml [<!ENTITY rate "k">]>', "law": "<ci>&rate;</ci>"}, "entities"),
        ({"top": "format_version: 3.0.0\n"}, "version 3.0.0 is not supported"),
        ({"top": "format_version: 2.0.0\n"}, "`problems` belongs to PEtab version 1"),
        ({"top": "format_version: 1\nextensions: {sciml: {}}\n"}, "extensions"),
        ({"conditions": "conditionId\tAA\nc\t1\n"}, "unknown id 'AA'"),
        ({"conditions": "conditionId\tA\nc\tA0\n"}, "line 2, column 'A': unknown parameter 'A0'"),
        ({"conditions": "conditionId\nd\n"}, "unknown condition 'c'"),
        ({"prior": ("gamma", "1;2")}, "gamma"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(change, message, petab, cli):
    done = cli("evaluate", petab(**change))

    assert done.code == 2
    assert message in done.err


def test_a_steady_state_that_does_not_exist_is_reported(petab, cli):
    done = cli("evaluate", petab(law="<cn>-1</cn>", time="inf"))

    assert done.code == 1
    assert "no steady state" in done.out + done.err


def test_simulations_in_the_measurement_table_are_replaced_by_the_new_ones(petab):
    problem, table = petab(), Path("measurements.tsv")
    header, *rows = table.read_text().splitlines()
    table.write_text("\n".join([f"{header}\tsimulation", *(f"{row}\t-1" for row in rows)]))

    result = psoapps.fit(problem, seed=1, out="out")

    written = csv.DictReader(Path("out/simulations.tsv").read_text().splitlines(), delimiter="\t")
    assert [float(row["simulation"]) for row in written] == list(result.fitted["fitted"])


def test_a_problems_keys_may_come_in_a_dict(petab):
    keys = yaml.safe_load(Path(problem := petab()).read_text())

    result = psoapps.fit(keys, seed=1)

    assert result.objective == psoapps.fit(problem, seed=1).objective
    assert result.simulate([0])["a"] == pytest.approx([2])
