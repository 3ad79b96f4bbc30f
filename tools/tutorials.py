"""Run the tutorials' commands, and renew the output and the pictures that their pages show.

A `text` block that directly follows an `sh` block is replaced by what that block prints. A link
to pictures/FOLDER-FIGURE.svg is filled from FOLDER/figures/FIGURE.svg, where FOLDER is the --out
of one of the page's commands. Numbers that the prose quotes are yours to check afterwards.

    python tools/tutorials.py [PAGE...]
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
STEP = re.compile(r"^```sh\n(?P<script>(?s:.*?))^```\n(?P<shown>\n```text\n(?s:.*?)^```\n)?", re.M)
PICTURE = re.compile(r"\(\.\./pictures/(\w+)-([\w-]+)\.svg\)")


def run(script: str, folder: Path) -> str:
    """Run a shell script in a folder, and return its standard output."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        ["sh", "-e", "-c", script.replace(" && ", "\n")],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        encoding="utf-8",
        check=True,
    ).stdout


def compact(svg: str) -> str:
    """Return the same drawing without indentation, and with its paths rounded to 0.01 pt."""

    def rounded(attribute: re.Match[str]) -> str:
        numbers = re.sub(r"\d+\.\d{3,}", lambda found: f"{float(found[0]):.2f}", attribute[0])
        return " ".join(numbers.split())

    svg = re.sub(r'\b[dxy]="[^"]*"', rounded, svg)
    return re.sub(r"^ +", "", svg, flags=re.M)


def renew(page: Path, folder: Path) -> None:
    """Follow one tutorial in an empty folder, and rewrite its output blocks and its pictures."""

    def with_output(step: re.Match[str]) -> str:
        printed = run(step["script"], folder)
        if step["shown"] is None:
            return step[0]
        return f"```sh\n{step['script']}```\n\n```text\n{printed}```\n"

    text = STEP.sub(with_output, page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")
    for out, figure in PICTURE.findall(text):
        svg = (folder / out / "figures" / f"{figure}.svg").read_text(encoding="utf-8")
        (DOCS / "pictures" / f"{out}-{figure}.svg").write_text(compact(svg), encoding="utf-8")


def main() -> None:
    for page in list(map(Path, sys.argv[1:])) or sorted(DOCS.glob("tutorials/*.md")):
        print(page.name, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            renew(page, Path(folder))


if __name__ == "__main__":
    main()
