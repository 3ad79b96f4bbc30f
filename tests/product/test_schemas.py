"""The JSON Schemas accept what the readers accept, and catch a slip at any level."""

import copy
import json
import re
from functools import cache
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from psoapps.core.paths import CONFIGS
from psoapps.workflows.examples import EXAMPLES, file_kind
from psoapps.workflows.schemas import FILE_KINDS, json_schema

ROOT = Path(__file__).parents[2]
MARKS = {
    "problem": {"variables"},
    "study": {"problems"},
    "model": {"equations", "reactions", "sbml", "observe", "implicit"},
}


class EditorLoader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
    """Leaves a date as text, as an editor does."""


EditorLoader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def loaded(text):
    return json.loads(json.dumps(yaml.load(text, EditorLoader)))  # JSON's keys are all text.


@cache
def validator(kind):
    return Draft7Validator(json_schema(kind))


def faults(kind, document):
    return [f"{e.json_path}: {e.message[:200]}" for e in validator(kind).iter_errors(document)]


def kind_of(document):
    if not isinstance(document, dict) or "format_version" in document:  # That is PEtab's.
        return None
    return next((kind for kind, marks in MARKS.items() if marks & document.keys()), None)


def files_under(*folders):
    paths = (path for folder in folders for path in sorted(folder.rglob("*.yaml")))
    return {path: path.read_text(encoding="utf-8") for path in paths}


def assert_all_accepted(texts):
    documents = {place: loaded(text) for place, text in texts.items()}
    found = {place: faults(kind_of(d), d) for place, d in documents.items() if kind_of(d)}
    assert found
    assert {place: each for place, each in found.items() if each} == {}


def declarations(form):
    """Yield the name and the declaration of every key in a schema."""
    if isinstance(form, dict) and form.get("additionalProperties") is False:
        yield from form["properties"].items()
    for part in form.values() if isinstance(form, dict) else form:
        if isinstance(part, dict | list):
            yield from declarations(part)


@pytest.mark.parametrize("kind", FILE_KINDS)
def test_a_schema_is_valid_and_explains_every_key_in_a_sentence(kind):
    schema = json_schema(kind)

    Draft7Validator.check_schema(schema)
    sentences = [form["description"] for _, form in declarations(schema)]
    assert sentences
    assert [text for text in sentences if not (text[0].isupper() and text.endswith("."))] == []


def test_every_example_follows_the_schema_that_it_is_given():
    files = {f for example in EXAMPLES.values() for f in example.files if file_kind(f)}
    found = {f: faults(file_kind(f), loaded((CONFIGS / f).read_text("utf-8"))) for f in files}

    assert set(map(file_kind, files)) == set(FILE_KINDS)
    assert {file: each for file, each in found.items() if each} == {}


def test_the_files_in_the_repository_are_accepted():
    assert_all_accepted(files_under(CONFIGS, ROOT / "benchmarks", ROOT / "tests/product/stored"))


def test_the_files_in_the_manual_are_accepted():
    blocks = {
        (page.name, number): block
        for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
        for number, block in enumerate(
            re.findall(r"^```yaml\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
        )
    }

    assert_all_accepted(blocks)


@pytest.mark.parametrize(("name", "under"), [("", "cases"), ("minlplib", "data")])
def test_the_public_cases_are_accepted(shared, name, under):
    assert_all_accepted(files_under(shared(name, under)))


# Each has every level of its kind of file. A key that is the user's own name begins with "my".
DOCUMENTS = {
    "problem": """
        variables:
          my_x: {bounds: [1e-3, .inf], scale: log, type: real, tolerance: {normal: 2%}}
          my_y: {choices: {file: a.csv, label: shape, decimal: ","}}
        constants: {my_table: {file: a.csv, column: load}}
        uncertain: {my_a: {normal: [0, 1]}, my_b: {file: a.csv, column: b}}
        minimize: my_x
        constraints: {my_rule: {rule: my_x <= 1, unit: mm}}
        robust: {quantile: 0.9}
    """,
    "problem with a command": """
        variables: {my_x: [0, 1]}
        command: {run: [solver], outputs: {my_y: {pattern: y =, all: true}}}
        robust: worst
    """,
    "model": """
        reactions: {my_step: {equation: A -> B, k: 1}}
        events: [{when: t > 1, set: {my_a: 0}, delay: 1}]
        constants: {my_weight: {column: WT}}
        parameters:
          my_k: {start: 1, prior: {normal: [0, 1]}, random: lognormal}
          my_v: {per: experiment, scale: log}
        observe: {my_y: {total: A, over: 1}}
        noise: {my_y: {type: lognormal, below: 5}, my_z: poisson}
        data: [{file: a.csv, dates: day-first, long: {variable: a, value: b}}]
        solver: {tolerance: 1e-6}
        experiments: {by: ID}
        doses: {state: A, amount: 1, time: 0}
        at_dose: after
        inputs: {my_u: {column: u, interpolate: previous}}
        steady_state: {set: {my_u: 0}}
        nonmem: {compartments: {my_a: {lag: 1}}}
        loss: sse
    """,
    "study": """
        problems: [{name: ssrp, set: {my_n: 20}}]
        algorithms: [{name: pso, label: mine}]
        indicator: igd
    """,
    "scenarios": """
        my_plan:
          from: 2020-03-23
          doses: [{state: A, amount: 1, time: 0}]
          events: {my_event: {when: t > 1, set: {my_a: 0}}}
    """,
}
FIXED_CHOICES = {"scale", "type", "decimal", "robust", "random", "per", "dates", "at_dose"}
FIXED_CHOICES |= {"interpolate", "loss", "indicator", "my_z"}


def key_paths(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(key, str):
                yield (*path, key)
            yield from key_paths(item, (*path, key))


def copied_down_to(document, path):
    """Return a copy of the document, and the mapping in it that holds the path's last key."""
    parent = document = copy.deepcopy(document)
    for step in path[:-1]:
        parent = parent[step]
    return document, parent


@pytest.mark.parametrize("name", DOCUMENTS)
def test_a_misspelt_key_or_choice_is_caught_at_every_level(name):
    kind, document, missed = name.split()[0], loaded(DOCUMENTS[name]), []
    assert faults(kind, document) == []

    for path in key_paths(document):
        key = path[-1]
        if not key.startswith("my"):
            changed, parent = copied_down_to(document, path)
            parent[f"{key}x"] = parent[key]
            missed += [] if faults(kind, changed) else [path]
        if key in FIXED_CHOICES and isinstance(copied_down_to(document, path)[1][key], str):
            changed, parent = copied_down_to(document, path)
            parent[key] += "x"
            missed += [] if faults(kind, changed) else [(*path, parent[key])]

    assert missed == []


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("problem", "{variables: {x: [0, 1]}, let: , title: 2024, timeout: '1e3', noisy: 'No'}"),
        ("problem", "{variables: {x: {choices: {file: {a: 1}, b: }}}, constraints: [x.a <= 1]}"),
        ("problem", "{variables: {}, python: 'a.py:f', constants: {mesh: {file: a, mode: b}}}"),
        ("problem", "{variables: {}, minimize: {a: x}, unit: {a: kg}, robust: {a: worst}}"),
        ("model", "{parameters: {a: , b: [0, 1], c: {start: {one: 1}}}, noise: poisson}"),
        ("model", "{events: {when: t > 1, set: {x: 0}, delay: }, noise: {sd: 1}, nonmem: true}"),
        ("model", "{data: a.csv, inputs: u, sheet: [1, 2], correlated: [a, b], t0: 2020-03-01}"),
        ("study", "{problems: ssrp, algorithms: , evals: 1000 * dim, sweep: {n: [1, 2]}}"),
        ("scenarios", "{stop: {doses: [], set: }}"),
    ],
)
def test_short_forms_and_empty_keys_are_accepted(kind, text):
    assert faults(kind, loaded(text)) == []


@pytest.mark.parametrize("name", ["baseline", "set"])
def test_a_scenario_needs_a_name_of_its_own(name):
    assert faults("scenarios", {name: {"doses": []}})
