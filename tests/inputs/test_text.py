import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psoapps import InputError
from psoapps.inputs.text import read_text

MARKED = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
WESTERN = [
    "",
    "12.5\n",
    "t,y\n1,2\n",  # An even number of ASCII bytes is also valid UTF-16.
    "µ;é\n1;2\n",
    "± sd: 1\n",
    "°;±;€\n1;2;3\n",
    "Größe,Maß,Preis €\n1,2,3\n",
    "²\n-9819,0\n",  # charset-normalizer files its cp1252 reading under the UTF-16 one.
    "# coding: latin-1\nT (°C): 20\n",
    "# charset=utf-16\nc (µg/L),y\n1,2\n",
    "# " + "=" * 71 + "\nt,y °\n1,2\n",
]
CHINESE = "# 测量数据温度时间浓度测量数据\nt,温度\n1,2\n2,3\n"


def read(data):
    Path("in.txt").write_bytes(data)
    return read_text(Path("in.txt"))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", WESTERN)
def test_short_files_without_a_mark_keep_their_symbols(text, encoding):
    assert read(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_chinese_without_a_mark(encoding):
    assert read(CHINESE.encode(encoding)) == CHINESE


@given(
    st.text(st.characters(codec="utf-8", exclude_characters="\0\r\x1a\ufeff")),
    st.sampled_from(MARKED),
)
def test_any_text_comes_back_from_utf8_or_with_a_mark(text, encoding):
    assert read(text.encode()) == text
    assert read(f"\ufeff{text}".encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("rows", [1_000, 3_000_000])  # The library works otherwise from 10 MB.
def test_one_late_symbol_decides_the_encoding(rows, encoding):
    text = "t,y\n" + "1,2\n" * rows + "# µ\n"

    assert read(text.encode(encoding))[-8:] == "1,2\n# µ\n"


def test_binary_files_are_refused():
    array = io.BytesIO()
    np.save(array, np.arange(9.0))

    for data in (array.getvalue(), gzip.compress(b"t,y\n1,2\n", mtime=0), bytes(64)):
        with pytest.raises(InputError, match="not a text file"):
            read(data)
