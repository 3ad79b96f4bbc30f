"""Each kind of report, as a browser shows it."""

import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
FILES = {
    "hopeless.yaml": {
        "variables": {"x": [0, 1]},
        "minimize": "x",
        "constraints": {"<script>alert(1)</script>": "x >= 0.8", "low": "x <= 0.2"},
    },
    "costly.yaml": {
        "variables": {"x": [0, 1]},
        "python": "costly.py:f",
        "minimize": "y",
        "expensive": True,
    },
    "costly.py": "def f(x): return {'y': (x - 0.3) ** 2}",
    "point.yaml": {"h": 0.3, "l": 4, "t": 9, "b": 0.3},
    "algorithms.yaml": {
        "problems": ["sphere", "rastrigin"],
        "algorithms": ["pso", "l-shade"],
        "runs": 3,
        "evals": 2000,
    },
    "sweep.yaml": {
        "problems": ["welded-beam"],
        "algorithms": ["auto"],
        "sweep": {"P": [5000, 6000]},
        "runs": 2,
        "evals": 3000,
    },
}
REPORTS = {
    "ssrp": "solve ssrp --set n=8 --evals 5000",
    "polyphase": "solve polyphase --set length=24 --set doppler=0.1 --set lags=8 --evals 2000",
    "radar-set": "solve polyphase --set length=16 --set codes=2 --set filter=24 "
    "--set notch=0.2:0.22 --evals 2000",
    "swarm": "solve rastrigin --algo spadepso --runs 2 --evals 4000",
    "design": "solve ten-bar-truss --evals 5000",
    "infeasible": "solve hopeless.yaml --evals 2000",
    "expensive": "solve costly.yaml --evals 12",
    "front": "solve dtlz2 --evals 4000",
    "evaluate": "evaluate welded-beam point.yaml",
    "fit": "fit hiv-decay.yaml hiv-decay.csv",
    "population": "fit hiv-trial.yaml hiv-trial.csv",
    "compare": "compare absorption.yaml absorption-lag.yaml --data absorption.csv --evals 500",
    "simulate": "simulate decay.yaml --times 0:5:1",
    "discover": "discover pond-a.csv pond-b.csv",
    "hiv": "solve hiv",
    "study": "study algorithms.yaml",
    "sweep": "study sweep.yaml",
}
FILES["decay.yaml"] = {"equations": {"y": "-y"}, "initial": {"y": 1}}


@pytest.fixture(scope="module")
def browser():
    found = [
        path
        for name in ("chromium", "chromium-browser", "google-chrome")
        if (path := shutil.which(name))
    ]
    if not found:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found[0], args=QUIET)


def faults(browser, path):
    found, address = [], Path(path).resolve().as_uri()
    with browser.new_page(viewport={"width": 1000, "height": 800}, offline=True) as page:
        page.on("console", lambda message: found.append(f"console: {message.text}"))
        page.on("pageerror", lambda error: found.append(f"error: {error}"))
        page.on("request", lambda request: found.append(f"request: {request.url}"))
        page.goto(address)
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        found += ["a broken figure"] * widths.count(0) if widths else ["no figure"]
        found += ["a script"] * page.locator("script").count()
        if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
            found.append("wider than the window")
        found += re.findall(r"\bnan\b|np\.float", page.inner_text("body"))
    return [each for each in found if each != f"request: {address}"]


@pytest.mark.parametrize("kind", REPORTS)
def test_a_report_opens_whole_and_asks_for_nothing(browser, cli, write, kind):
    for name, content in FILES.items():
        write(name, content)
    for example in ("hiv-decay", "hiv-trial", "absorption", "predators"):
        cli("example", example)
    seed = (
        ["--seed", 1] if REPORTS[kind].startswith(("solve", "fit", "compare", "discover")) else []
    )

    outcome = cli(REPORTS[kind], "--out", "out", *seed)

    assert outcome.code == (3 if kind == "infeasible" else 0), outcome.err
    assert faults(browser, "out/report.html") == []


def test_the_browser_notices_each_kind_of_fault(browser, write):
    page = write("page.html", '<img src="absent.svg"><script>undeclared</script>')

    kinds = {each.partition(":")[0] for each in faults(browser, page)}

    assert kinds == {"console", "error", "request", "a broken figure", "a script"}
