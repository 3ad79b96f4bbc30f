"""Write docs/reference from the commands' help and the docstrings of `psoapps.__all__`.

With --check, write nothing and fail if a page is out of date.
"""

import argparse
import dataclasses
import inspect
import re
import sys
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import typer.main

import psoapps
from psoapps.cli.app import app

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
NOTICE = "<!-- Written by tools/reference.py. Edit the code, and run that script. -->"
LINE_WIDTH = 88


def prose(text: str) -> str:
    """Return help text as Markdown: flags become code, and other marks stay as they were typed."""
    parts = re.split(r"(`[^`]*`)", text)
    for index in range(0, len(parts), 2):  # The odd parts are code already.
        words = re.split(r"(--[a-z][a-z-]*)", parts[index])
        words[::2] = [re.sub(r"([*\[\]])", r"\\\1", w).replace("<", "&lt;") for w in words[::2]]
        words[1::2] = [f"`{flag}`" for flag in words[1::2]]
        parts[index] = "".join(words)
    return "".join(parts)


def paragraphs(docstring: str | None) -> Iterator[str]:
    """Yield a docstring's paragraphs, with the indented ones left as code."""
    for paragraph in inspect.cleandoc(docstring or "").replace("\b\n", "").split("\n\n"):
        if paragraph:
            yield paragraph if paragraph.startswith("    ") else prose(paragraph)


def is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


def spelling(parameter: Any) -> str:
    """Return an argument or a flag as it is typed, with a placeholder for its value."""
    placeholder = parameter.metavar or parameter.name.upper()
    if is_argument(parameter):
        bare = placeholder.strip("[].") + ("..." if parameter.nargs == -1 else "")
        return bare if parameter.required else f"[{bare}]"
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {placeholder}"


def parameter_table(command: Any) -> str:
    rows = ["| Argument or flag | Meaning |", "|---|---|"]
    for parameter in command.params:
        if parameter.hidden:
            continue
        meaning = prose(" ".join((parameter.help or "").split()))
        if parameter.required:
            meaning += " Required."
        elif parameter.default and parameter.show_default and "Default" not in meaning:
            meaning += f" Default: `{parameter.default}`."
        cells = [f"`{spelling(parameter)}`", meaning.replace("|", "\\|")]
        rows.append(f"| {' | '.join(cells)} |")
    return "\n".join(rows)


def command_page() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    yield "# Command reference"
    yield (
        "Every command, with the arguments and flags that its `--help` lists. "
        "[Using the commands](../commands.md) explains budgets, stopping and exit codes."
    )
    yield "These flags stand in place of a command:"
    yield parameter_table(group)
    for name, command in group.commands.items():
        if command.hidden:
            continue
        arguments = [spelling(each) for each in command.params if is_argument(each)]
        flags = [] if len(arguments) == len(command.params) else ["[FLAGS]"]
        yield f"## {name}"
        yield f"```text\n{' '.join(['psoapps', name, *arguments, *flags])}\n```"
        yield from paragraphs(command.help)
        if command.params:
            yield parameter_table(command)


def signature(name: str, function: Callable[..., Any]) -> str:
    """Return a call's arguments and defaults as a block of code. The types are left to editors."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    call = f"{name}{inspect.Signature(bare)}"
    lines = textwrap.wrap(call, LINE_WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(["```text", *lines, "```"])


def members(cls: type) -> Iterator[str]:
    """Yield a class's documented methods and properties, but for those of a public base class."""
    public = [getattr(psoapps, name) for name in psoapps.__all__]
    bases = [base for base in cls.__mro__[1:] if base in public]
    for base in bases:
        yield f"It also has all that a [{base.__name__}](#{base.__name__.lower()}) has."
    for name, member in inspect.getmembers(cls):
        if name.startswith("_") or any(hasattr(base, name) for base in bases):
            continue
        if (inspect.isfunction(member) or isinstance(member, property)) and member.__doc__:
            yield f"### {cls.__name__}.{name}"
            if inspect.isfunction(member):
                yield signature(name, member)
            yield from paragraphs(member.__doc__)


def python_page() -> Iterator[str]:
    yield "# Python reference"
    yield (
        "Every name in `psoapps.__all__`, with its arguments and its docstring. "
        "[Using Python](../python.md) has examples, and the attributes of results."
    )
    for name in sorted(psoapps.__all__, key=lambda name: (name[0].isupper(), name)):
        item = getattr(psoapps, name)
        is_class = inspect.isclass(item)
        yield f"## {name}"
        # Results and errors are made by psoapps, so their constructors are not public.
        if not (is_class and (dataclasses.is_dataclass(item) or issubclass(item, Exception))):
            yield signature(f"psoapps.{name}", item)
        yield from paragraphs(item.__doc__)
        if is_class:
            yield from members(item)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    check = parser.parse_args().check
    for name, blocks in {"commands.md": command_page(), "python.md": python_page()}.items():
        path, text = FOLDER / name, "\n\n".join([*blocks, NOTICE]) + "\n"
        if not check:
            path.write_text(text, encoding="utf-8")
        elif not path.exists() or path.read_text(encoding="utf-8") != text:
            sys.exit(f"docs/reference/{name} is out of date. Run: python tools/reference.py")


if __name__ == "__main__":
    main()
