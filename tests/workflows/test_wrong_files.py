"""A file that is given to the wrong command, or misspelt, is refused with the way forward."""

from pathlib import Path

import pytest

from psoapps.core.errors import did_you_mean_path

FILES = {
    "beam.yaml": "variables: {x: [0, 1]}\nminimize: x\n",
    "decay.yaml": "equations: {y: -k * y}\ninitial: {y: 1}\nparameters: {k: {start: 1}}\n",
    "trial.yaml": "problems: [sphere]\nalgorithms: [pso]\n",
    "mixed.yaml": "parameters: {x: [0, 1]}\nminimize: x\n",
    "data.csv": "t,y\n0,1\n1,0.5\n",
    "fitted/result.json": "{}",
    "fitted/model.yaml": "",
}


@pytest.fixture(autouse=True)
def _files(_work_in_a_scratch_folder, write):
    Path("fitted").mkdir()
    for name, text in FILES.items():
        write(name, text)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve decay.yaml", "a model file, not a problem file. It is for `psoapps fit`"),
        ("suggest trial.yaml", "It is for `psoapps study`"),
        ("study beam.yaml", "It is for `psoapps solve`"),
        ("fit trial.yaml data.csv", "a study file, not a model file"),
        ("solve mixed.yaml", "unknown key 'parameters'"),
        ("solve data.csv", "this is a table. Give a problem file"),
        ("solve fitted", "this holds results"),
        ("evaluate fitted", "this holds results"),
        ("solve beam", "Did you mean 'beam.yaml'?"),
        ("simulate fitted --times 1", "Give its model file, fitted/model.yaml"),
        ("discover decay.yaml", "a YAML file, not a table"),
        ("predict decay.yaml --times 1", "use `psoapps simulate`"),
        ("plan fited --times 1 --count 1", "Did you mean 'fitted'?"),
    ],
)
def test_the_refusal_says_what_to_give(cli, line, message):
    done = cli(line)

    assert done.code == 2
    assert message in done.err


@pytest.mark.parametrize("name", ["other.yaml", "fitted", "absent/beam.yaml", "."])
def test_no_file_is_offered_unless_one_is_near(name):
    assert did_you_mean_path(Path(name)) == ""
