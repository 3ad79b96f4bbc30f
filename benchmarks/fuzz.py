"""Fuzzes a reader, which must give a result or an InputError. Needs `pip install atheris`.

    python benchmarks/fuzz.py READER [SECONDS]

The readers are those of `READERS` in tests/inputs/mutations.py. Each kind of fault is printed once,
with the input that showed it, and the run goes on.
"""

import random
import sys
import tempfile
import traceback
from collections.abc import Callable, Sequence
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

import atheris

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "inputs"))
with atheris.instrument_imports(include=["psoapps"], enable_loader_override=False):
    import mutations

    from psoapps import InputError

_PATIENCE_SECONDS = 30


def chooser(data: bytes) -> Callable[[Sequence[Any]], Any]:
    """Return a function that makes one choice for each byte, and then chooses at random."""
    given, chance = iter(data), random.Random(data)

    def choose(options: Sequence[Any]) -> Any:
        byte = next(given, None) if len(options) <= 256 else None
        return chance.choice(options) if byte is None else options[byte % len(options)]

    return choose


def fuzz(reader: str, seconds: int, folder: Path) -> None:
    make, read = mutations.READERS[reader]
    seen = set()

    def attempt(data: bytes) -> None:
        # An odd first byte means that the rest is the file itself, and not a list of choices.
        raw = reader in mutations.PLAIN_TEXT and data[:1] and data[0] % 2
        content = data[1:] if raw else make(chooser(data[1:]))
        try:
            with suppress(InputError):
                read(content)
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            if (kind := (type(error), frame.filename, frame.lineno)) not in seen:
                seen.add(kind)
                print(f"FAULT {content!r:.3000}\n{traceback.format_exc(-4)}", flush=True)

    (corpus := folder / "corpus").mkdir()
    for number, text in enumerate(mutations.PLAIN_TEXT.get(reader, ())):
        (corpus / str(number)).write_bytes(b"\1" + text.encode())
    flags = [f"-max_total_time={seconds}", f"-timeout={_PATIENCE_SECONDS}", "-max_len=400"]
    flags += [
        "-verbosity=0",
        "-print_final_stats=1",
        "-use_cmp=0",
        f"-artifact_prefix={Path.cwd()}/",
    ]
    with chdir(folder):
        mutations.lay_out_examples()
        atheris.Setup([sys.argv[0], *flags, str(corpus)], attempt)
        atheris.Fuzz()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        fuzz(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 120, Path(scratch))
