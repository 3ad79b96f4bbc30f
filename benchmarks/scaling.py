"""How the cost of reading an input, and of evaluating it once, grows with its size.

    python benchmarks/scaling.py [NAME ...]

Each line has the CPU time at one size and at ten times that. A ratio near 10 is linear, and one
near 100 is quadratic.
"""

import gc
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from openpyxl import Workbook

import psoapps
from psoapps.formats.loading import load_estimation_problem
from psoapps.inputs.series.columns import matched
from psoapps.inputs.tables import read_table
from psoapps.workflows.problems import load_problem

Job = Callable[[], object]
X = {"x": [0, 1]}
REPEATS = 2


def saved(name: str, content: str | dict[str, object]) -> Path:
    text = content if isinstance(content, str) else yaml.safe_dump(content, sort_keys=False)
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def table(rows: int, columns: int) -> list[list[object]]:
    values = np.random.default_rng(0).random((rows, columns)).round(4).tolist()
    header = ["t", *(f"y{i}" for i in range(columns))]
    return [header, *([t, *row] for t, row in enumerate(values))]


def csv(rows: int, columns: int) -> Path:
    return saved("data.csv", "\n".join(",".join(map(str, row)) for row in table(rows, columns)))


def read_every_column(path: Path) -> None:
    found = read_table(path)
    for column in matched(found, [column.name.upper() for column in found.columns]).values():
        column.numbers()


def problem(**keys: object) -> Job:
    path = saved("problem.yaml", keys)

    def read_and_evaluate() -> None:
        built = load_problem(path, {})
        values = built.space.decode(built.space.box.sample(np.random.default_rng(0), 40))
        built.evaluate(values)
        built.readings(values[0])

    return read_and_evaluate


def chain(size: int) -> dict[str, object]:
    return {"a0": 1} | {f"a{i}": f"a{i - 1} * 0.5 + {i}" for i in range(1, size)}


def rows(size: int) -> Job:
    return partial(read_every_column, csv(size, 3))


def columns(size: int) -> Job:
    return partial(read_every_column, csv(10, size))


def workbook_rows(size: int) -> Job:
    book = Workbook()
    for row in table(size, 3):
        book.active.append(row)
    book.save("data.xlsx")
    return partial(read_every_column, Path("data.xlsx"))


def fitted_rows(size: int) -> Job:
    model = {"parameters": {"k": [0, 1]}, "observe": {"y0": "exp(-k * t)"}}
    path = csv(size, 1)
    return lambda: (
        load_estimation_problem(model, [path], {}, {}).problem().evaluate(np.ones((1, 1)))
    )


def variables(size: int) -> Job:
    names = [f"x{i}" for i in range(size)]
    return problem(variables={n: [0, 1] for n in names}, minimize=f"sum([{','.join(names)}])")


def constraints(size: int) -> Job:
    rules = [f"x <= a{i}" for i in range(size)]
    return problem(variables=X, let=chain(size) | {"a0": "x"}, minimize="x", constraints=rules)


def let_entries(size: int) -> Job:
    return problem(variables=X, let=chain(size) | {"a0": "x"}, minimize=f"a{size - 1}")


def constants(size: int) -> Job:
    return problem(variables=X, constants=chain(size), minimize=f"x * a{size - 1}")


def formula_length(size: int) -> Job:
    return problem(variables=X, minimize=" + ".join(f"sin(x - {i})^2" for i in range(size)))


def vector_entries(size: int) -> Job:
    return problem(variables=X, minimize=f"sum(sin(x * linspace(0, 1, {size}))^2)")


def catalogue_rows(size: int) -> Job:
    choices = {"choices": {"file": str(csv(size, 3)), "sort": "y0"}}
    return problem(variables={"bar": choices}, minimize="bar.y0 + bar.y1 * bar.y2")


def states(size: int) -> Job:
    equations = {"y0": "-k * y0"} | {f"y{i}": f"k * (y{i - 1} - y{i})" for i in range(1, size)}
    keys = {"equations": equations, "initial": dict.fromkeys(equations, 1)}
    path = saved("model.yaml", keys | {"parameters": {"k": {"start": 1}}})
    return partial(psoapps.simulate, path, "0:1:0.1")


SMALLER_SIZES = {
    rows: 10_000,
    columns: 1_600,
    workbook_rows: 3_000,
    fitted_rows: 10_000,
    variables: 800,
    constraints: 1_000,
    let_entries: 1_000,
    constants: 1_000,
    formula_length: 200,
    vector_entries: 10_000,
    catalogue_rows: 10_000,
    states: 50,
}


def seconds(job: Job) -> float:
    gc.collect()
    started = time.process_time()
    job()
    return time.process_time() - started


def main(names: list[str]) -> None:
    gc.set_threshold(200_000)  # As the command does.
    print(f"{'':16}{'size':>8}{'seconds':>9}{'at 10x':>9}{'ratio':>7}")
    for prepare, size in SMALLER_SIZES.items():
        if names and prepare.__name__ not in names:
            continue
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            # The least of several leaves out imports and compiling.
            small, large = (min(map(seconds, [prepare(n)] * REPEATS)) for n in (size, 10 * size))
        print(f"{prepare.__name__:16}{size:8,}{small:9.3f}{large:9.3f}{large / small:7.1f}")


if __name__ == "__main__":
    main(sys.argv[1:])
