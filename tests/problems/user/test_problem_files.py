import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import yaml

import psoapps

ONE = "variables:\n  x: {bounds: [0, 2]}\n"
TUBES = "Tube,A,price\nbig,9,5\n=small,1,1\nmiddle,4,2\n"


def solve(text, **arguments):
    Path("p.yaml").write_text(text, "utf-8")
    return psoapps.solve("p.yaml", seed=1, **arguments)


def test_every_kind_of_variable_reaches_the_optimum_that_enumeration_finds():
    Path("tubes.csv").write_text(TUBES)
    result = solve("""
        variables:
          teeth: {bounds: [3, 6], type: integer}
          plate: {bounds: [0.1, 0.5], step: 0.1}
          wire: {choices: [0.5, 0.2, 0.35]}
          rate: {bounds: [1e-9, 1e2], scale: log}
          alloy: {choices: {steel: {price: 1, strength: 2}, titanium: {price: 1.6, strength: 5}}}
          bar: {size: 2, choices: {file: tubes.csv, label: Tube, sort: A}}
        constants: {length: [3, 1], need: 2 * half, half: 20}
        minimize: cost + (log10(rate) + 7)^2
        let:
          cost: alloy.price * (teeth + 10 * plate + 3 * wire) + sum(bar.price * length)
        constraints:
          strong: alloy.strength * teeth * plate * wire * bar[0].A * bar.A[1] >= need
          even: bar.A >= [2, 0]
    """)

    tubes, alloys = [(9, 5), (1, 1), (4, 2)], [(1, 2), (1.6, 5)]
    designs = itertools.product(range(3, 7), range(1, 6), [0.5, 0.2, 0.35], alloys, tubes, tubes)
    cheapest = min(
        price * (teeth + tenths + 3 * wire) + 3 * first[1] + second[1]
        for teeth, tenths, wire, (price, strength), first, second in designs
        if strength * teeth * tenths / 10 * wire * first[0] * second[0] >= 40 and first[0] >= 2
    )
    assert result.objective == pytest.approx(cheapest)
    assert result.variables["rate"] == pytest.approx(1e-7, rel=1e-4)
    kinds = {name: type(value) for name, value in result.variables.items()}
    assert (kinds["teeth"], kinds["alloy"], kinds["bar[1]"]) == (int, str, str)
    assert list(result.constraints) == ["strong", "even[0]", "even[1]"]


def test_maximising_keeps_the_users_sign():
    result = solve(ONE + "maximize: 5 - (x - 0.5)^2")

    assert (result.objective, result.variables["x"]) == pytest.approx((5, 0.5), abs=1e-6)


@pytest.mark.parametrize(
    ("rule", "margin"),
    [
        ("x <= 4", 0.75),
        ("4 >= x", 0.75),
        ("x >= -limit", 1.125),
        ("x - 4 <= 0", 3),
        ("3 * x >= x", 2),
        ("{rule: x <= 4, scale: 0.5}", 6),
        ("x == 4", -0.75),
        ("x == 0.5", -1),
    ],
)
def test_a_margin_is_the_slack_over_the_scale(cli, rule, margin):
    Path("p.yaml").write_text(
        f"{ONE}constants: {{limit: 8}}\nminimize: x\nconstraints:\n  c: {rule}"
    )
    Path("x.yaml").write_text("x: 1")

    outcome = cli("evaluate p.yaml x.yaml --json")

    assert outcome.json["constraints"] == {"c": {"margin": margin, "satisfied": margin > 0}}
    assert outcome.code == (0 if margin > 0 else 3)


def test_a_chained_rule_limits_both_sides():
    result = solve(ONE + "minimize: x\nconstraints: {band: 0.5 <= x <= 1.5}")

    margins = {name: each.margin for name, each in result.constraints.items()}
    assert margins == pytest.approx({"band.low": 0, "band.high": 2 / 3}, abs=1e-9)


def test_a_start_is_evaluated_first():
    result = solve("variables: {x: {bounds: [0, 9], start: 7}}\nminimize: x", evals=1)

    assert result.variables == {"x": 7}


def test_a_setting_changes_a_constant_and_evaluate_recalls_it(cli):
    Path("p.yaml").write_text(ONE + "constants: {c: [1, 1]}\nminimize: sum((x - c)^2)")

    solved = cli("solve p.yaml --set c=[0,1] --out out --json").json

    assert solved["objective"] == pytest.approx(0.5)
    assert cli("evaluate p.yaml out/result.json --json").json["objective"] == solved["objective"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [("lod=1", "Did you mean 'load'"), ("spare=1", "nothing uses"), ("load=heavy", "not a number")],
)
def test_a_setting_that_would_do_nothing_is_refused(cli, setting, message):
    Path("p.yaml").write_text(ONE + "constants: {load: 1, spare: 2}\nminimize: x * load")

    outcome = cli(f"solve p.yaml --set {setting}")

    assert outcome.code == 2
    assert message in outcome.err


ODD_NAMES = """variables:
  NO: {bounds: [1e-3, 1]}
  on: {bounds: [1, 2]}
  lambda: {bounds: [2, 3]}
  E: {bounds: [3, 4]}
  β: {bounds: [4, 5]}
minimize: NO + on + lambda + E + β
"""


@pytest.mark.parametrize(
    "saved",
    [
        ODD_NAMES.encode(),
        ODD_NAMES.replace("\n", "\r\n").encode("utf-8-sig"),
        ODD_NAMES.encode("utf-16"),
        json.dumps(yaml.load(ODD_NAMES, yaml.BaseLoader), indent="\t").encode(),
    ],
    ids=["plain", "windows", "utf-16", "json"],
)
def test_odd_names_and_any_way_of_saving_read_the_same(saved):
    Path("p.yaml").write_bytes(saved)

    result = psoapps.solve(Path("p.yaml"), seed=1)

    assert result.variables == {"NO": 1e-3, "on": 1, "lambda": 2, "E": 3, "β": 4}


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        (ONE + "minimise: x", 3, "Did you mean 'minimize'"),
        (ONE + "minimize: x + y", 3, "unknown name 'y'"),
        (ONE + "minimize: x\nmaximize: x", 4, "need a name each"),
        (ONE + "minimize: [x, x]", 3, "2 entries"),
        (ONE, 1, "no objective"),
        ("minimize: 1", 1, "no variables"),
        (ONE + "  x: {bounds: [0, 1]}\nminimize: x", 3, "given twice"),
        (ONE + "constants: {x: 1}\nminimize: x", 3, "defined twice"),
        (ONE + "let:\n  a: b\n  b: a + x\nminimize: a", 4, "circular: a needs b needs a"),
        (ONE + "constants: {c: 6000 lb}\nminimize: c * x", 4, "no unit"),
        (ONE + "constants: {c: 1/0}\nminimize: c * x", 3, "not a finite"),
        (ONE + "minimize: x\nconstraints: {c: x - 1}", 4, "not one comparison"),
        (ONE + "minimize: x\nconstraints: {c: x < 1}", 4, "Write <= or >="),
        (ONE + "minimize: x\nconstraints: {c: {rule: x <= 1, scale: 0}}", 4, "above 0"),
        (ONE + "minimize: x\npython: absent.py:f", 4, "can't read it"),
        (ONE + "minimize: !!python/object/apply:os.getcwd []", 3, ""),
    ]
    + [
        (f"minimize: 1\nvariables:\n  x: {definition}", 3, message)
        for definition, message in [
            ("{bounds: [2, 1]}", r"reversed. Write [1, 2]"),
            ("{bounds: [0, 1], scale: log}", "can't reach or cross zero"),
            ("{bounds: [-1, 1], scale: log}", "can't reach or cross zero"),
            ("{bounds: [-.inf, 0], step: 0.5}", "count from its lower bound"),
            ("{bounds: [.inf, .inf]}", "leave no room"),
            ("{bounds: [.inf, 0]}", "reversed"),
            ("{bounds: [0, .nan]}", "finite"),
            ("{bounds: [0, .inf], start: -1}", "outside its range, 0 or more."),
            ("{bounds: [0, 1,5]}", "one number or two"),
            ("{bound: [0, 1]}", "Did you mean 'bounds'"),
            ("{bounds: [0, 1], type: int}", "Did you mean 'integer'"),
            ("{bounds: [0.2, 0.8], type: integer}", "no whole number"),
            ("{bounds: [0, 1], step: 0}", "above 0"),
            ("{bounds: [0, 1], start: 2}", "outside its range"),
            ("{bounds: [0, 1], step: 0.25, start: 0.3}", "nearest such value is 0.25"),
            ("{bounds: [0, 1], size: 0}", "whole number from 1"),
            ("{bounds: [0, 1], choices: [1]}", "not both"),
            ("{choices: []}", "no choices"),
            ("{choices: [1, 2 mm]}", "mix numbers"),
            ("{choices: {file: tubes.csv, label: Tub}}", "Did you mean 'Tube'"),
        ]
    ],
)
def test_a_mistake_gets_its_line_and_its_fix(cli, text, line, message):
    Path("tubes.csv").write_text(TUBES)
    Path("p.yaml").write_text(text)

    outcome = cli("solve p.yaml")

    assert outcome.code == 2
    assert f"p.yaml, line {line}" in outcome.err
    assert message in outcome.err
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("Tube,A\na,1\nb,\n", "line 3, column 'A': the value is missing"),
        ("Tube,A\na,1\nb,wide\n", "line 3, column 'A': can't read"),
        ("Tube,A\na,1\na,2\n", "line 3.*used twice"),
        ("Tube,Area\na,1\nb,2\n", "unknown column"),
    ],
)
def test_a_fault_in_a_catalogue_gets_its_cell(table, message):
    Path("tubes.csv").write_text(table)

    with pytest.raises(psoapps.InputError, match=message):
        solve("variables: {t: {choices: {file: tubes.csv, label: Tube}}}\nminimize: t.A")


def test_hostile_names_stay_text():
    Path("tubes.csv").write_text(TUBES)
    result = solve(
        """
        name: <b>$x^$</b>
        variables: {x: {bounds: [0, 2], unit: "<i>"}, t: {choices: {file: tubes.csv}}}
        minimize: x + t.A
        unit: $\\frac$
        constraints: {"<script>a</script>": x >= 1, "$a_$": x <= 3, "=1+1": x <= 4}
        """,
        out="out",
    )

    page = result.report.read_text("utf-8")
    assert not any(tag in page for tag in ("<b>", "<i>", "<script>"))
    assert "&lt;script&gt;a" in page
    assert "$a_$" in Path("out/figures/margins.svg").read_text("utf-8")
    assert result.variables["t"] == "=small"


@pytest.mark.parametrize("rule", ['m.base == "steel"', 'm != "steel"', 'm.base != "iron"'])
def test_a_rule_may_test_a_label_or_a_property_that_is_text(rule):
    choices = "{steel: {base: iron, cost: 1}, alloy: {base: steel, cost: 2}}"

    result = solve(
        f"variables: {{m: {{choices: {choices}}}}}\nminimize: m.cost\nconstraints:\n  c: {rule}"
    )

    assert result.variables == {"m": "alloy"}


@pytest.mark.parametrize(
    ("constant", "message"),
    [
        ("[500, 1,000]", "is `1,000` one number or two"),
        ("[0,5, 1,5]", "is `0,5` one number or two"),
        ("[1,000]", "is `1,000` one number or two"),
        ("2 * laod", "Did you mean 'load'"),
        ("2 * x", "goes under `let`"),
    ],
)
def test_an_ambiguous_or_unknown_constant_is_refused_on_its_own_line(constant, message):
    with pytest.raises(psoapps.InputError, match=f"line 5: .*{message}"):
        solve(f"{ONE}constants:\n  load: [1,2,3]\n  c: {constant}\nminimize: sum(c) * x")


def test_a_long_catalogue_with_two_properties_matches_enumeration():
    area, inertia, modulus = np.random.default_rng(1).uniform(1, 10, (3, 300)).round(2)
    area = (area + inertia + modulus).round(2)
    rows = [
        f"r{i},{row[0]},{row[1]},{row[2]}"
        for i, row in enumerate(zip(area, inertia, modulus, strict=True))
    ]
    Path("rows.csv").write_text("\n".join(["Shape,A,I,S", *rows]))

    result = solve("""
        variables: {bar: {size: 2, choices: {file: rows.csv, sort: A}}}
        minimize: sum([3, 2] * bar.A)
        constraints:
          sag: sum([5, 2] / bar.I) <= 1.1
          sway: sum([1, 4] / bar.S) <= 0.9
    """)

    feasible = np.add.outer(5 / inertia, 2 / inertia) <= 1.1
    feasible &= np.add.outer(1 / modulus, 4 / modulus) <= 0.9
    assert result.objective == pytest.approx(np.add.outer(3 * area, 2 * area)[feasible].min())
