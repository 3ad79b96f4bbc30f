import subprocess
import sys
import tomllib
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
