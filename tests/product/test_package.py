import ast
import subprocess
import sys
import tomllib
from collections import Counter
from importlib.resources import files
from pathlib import Path


def test_every_package_folder_is_declared(repository):
    declared = tomllib.loads((repository / "pyproject.toml").read_text())["tool"]["setuptools"]

    found = {
        ".".join([package, *file.parent.relative_to(repository / folder).parts])
        for package, folder in declared["package-dir"].items()
        for file in (repository / folder).rglob("__init__.py")
    }
    assert set(declared["packages"]) == found


def test_importing_is_silent_and_a_users_own_modules_shadow_nothing():
    for name in ("problems", "algorithms", "configs"):
        Path(f"{name}.py").write_text("raise SystemExit('shadowed')")
    program = "import psoapps; psoapps.solve('sphere', evals=5)"

    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=False)

    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert len(list(Path().iterdir())) == 3


def sources(repository):
    folders = (repository / name for name in ("psoapps", "problems", "algorithms"))
    return {file.resolve() for folder in folders for file in folder.rglob("*.py")}


def test_no_two_classes_share_a_name(repository):
    trees = (ast.parse(file.read_bytes()) for file in sources(repository))

    names = Counter(n.name for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ClassDef))

    assert [name for name, count in names.items() if count > 1] == []


def test_the_package_says_that_it_is_typed():
    assert (files("psoapps") / "py.typed").is_file()
