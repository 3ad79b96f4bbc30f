import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from psoapps import InputError
from psoapps.inputs.document import read_document


def read(content, encoding="utf-8"):
    Path("in.yaml").write_bytes(content.encode(encoding) if isinstance(content, str) else content)
    return read_document(Path("in.yaml"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(encoding, newline):
    entries = read(f"NO: 1e-3{newline}on: -.5{newline}µ: 7{newline}", encoding).mapping()

    assert {key: e.number() for key, e in entries.items()} == {"NO": 1e-3, "on": -0.5, "µ": 7}
    assert entries["µ"].place == "in.yaml, line 3"


@given(
    st.dictionaries(
        st.text(max_size=8).filter(lambda key: "\0" not in key),
        st.floats(allow_nan=False, allow_infinity=False),
    ),
    st.sampled_from([None, 2, "\t"]),
)
def test_json_reads_as_json_does(values, indent):
    entries = read(json.dumps(values, indent=indent, separators=(",", ":"))).mapping()

    assert {key: entry.number() for key, entry in entries.items()} == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: 'a' is given twice .*line 1"),
        ("a: [1, 2\nb: 3", "line 2: this is not valid YAML .*began on line 1"),
        ("a:\n\tb: 1", "line 2: .*spaces, not tabs"),
        ("a: 1\nb: \x07", "line 2: .*control character"),
        ("# nothing", "empty"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        ("a: &a [*a]", "alias"),
        ("[" * 5000, "levels of nesting"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(content, message):
    with pytest.raises(InputError, match=f"in.yaml.*{message}"):
        read(content)


@pytest.mark.parametrize("value", ["1,5", "3 mm", ".nan", "1e999", "true", "", "[1]", "0x10"])
def test_what_is_no_finite_number_is_refused(value):
    with pytest.raises(InputError, match=r"line 2: 'b' is .* should be a finite number"):
        read(f"a: 1\nb: {value}").mapping()["b"].number()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: {L: 1,200, k: 2}", "comma in `1,200`"),
        ("a: {Q: 0,012}", "comma in `0,012`"),
        ("a: {rule: h >= max(x, 5), unit: m}", "in quotes"),
    ],
)
def test_a_value_that_a_comma_cuts_short_is_named(text, message):
    with pytest.raises(InputError, match=f"line 1: .*{message}"):
        read(text)
