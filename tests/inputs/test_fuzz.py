"""Whatever a reader is given, it gives a result or an InputError."""

import importlib.util
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psoapps import InputError

# pytest's importlib mode puts no folder on the path.
_spec = importlib.util.spec_from_file_location(
    "mutations", Path(__file__).with_name("mutations.py")
)
mutations = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(mutations)

EXAMPLES = {"formula": 300, "yaml": 100, "problem": 150, "csv": 200, "point": 100}
EXAMPLES |= dict.fromkeys(("scenario", "plan", "petab1", "petab2", "sbml", "sbml-key"), 25)


@pytest.fixture(autouse=True)
def _examples(_work_in_a_scratch_folder):
    mutations.lay_out_examples()


@pytest.mark.parametrize("reader", mutations.READERS)
def test_a_spoilt_input_is_read_or_refused(reader):
    make, read = mutations.READERS[reader]

    @settings(max_examples=EXAMPLES.get(reader, 60))
    @given(st.randoms(use_true_random=True).map(lambda chance: make(chance.choice)))
    def attempt(content):
        with suppress(InputError):
            read(content)

    attempt()


@pytest.mark.parametrize("reader", mutations.PLAIN_TEXT)
@given(content=st.binary() | st.text().map(str.encode))
def test_any_bytes_are_read_or_refused(reader, content):
    with suppress(InputError):
        mutations.READERS[reader][1](content)


@pytest.mark.parametrize(
    ("reader", "texts"),
    [pytest.param(*pair, id=pair[0]) for pair in mutations.SOUND.items()],
)
def test_what_gets_spoilt_is_sound_to_begin_with(reader, texts):
    for text in dict.fromkeys(texts):
        mutations.READERS[reader][1](text.encode())


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        ("csv", "time,y\nPT1.2.3S,1\n"),
        ("csv", "time,y\nPT1S,1\nPT1e999S,2\n"),
        ("csv", f"time,y\n{'9' * 5000}:00,1\n"),
        ("csv", "date,y\n9999-12-31 99:00,1\n"),
        ("yaml", 'a: "\\UFFFFFFFF"'),
        ("yaml", f"a: {'1' * 200_000}x"),
        ("problem", mutations.PROBLEM.replace("[3, 4]]", "w]")),
        ("problem", 'variables: {x: {choices: {file: "\\0"}}}\nminimize: x'),
        ("study", f"problems: [{'x' * 300}]\nalgorithms: [pso]"),
        ("study", f"problems: [{'x' * 300}.yaml]\nalgorithms: [pso]"),
    ],
    ids=lambda text: text[:20],
)
def test_an_input_that_is_known_to_be_awkward_is_read_or_refused(reader, text):
    with suppress(InputError):
        mutations.READERS[reader][1](text.encode())
