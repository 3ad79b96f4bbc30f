"""The `command:` simulator, a program run for each point in its own folder, without a shell."""

import json
import os
import re
import shutil
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from pathlib import Path
from subprocess import DEVNULL, TimeoutExpired
from tempfile import mkdtemp
from typing import Any

from psoapps.core.command_line import split_words
from psoapps.core.errors import InputError, RunError
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import canonical, read_text, read_untracked_text, record_input
from psoapps.problems.external.failure import FailureError
from psoapps.problems.external.keys import COMMAND_KEYS
from psoapps.problems.external.patterns import Pattern, read_json
from psoapps.problems.external.sandbox import Sandbox, Session, tail
from psoapps.problems.external.template import Template

_PATHS = ("input", "output", "folder")
_SHELL_WORDS = {"|", "<", ">", ">>", "2>", "2>&1", "&&", "||", ";", "&"}


class SimulatorCommand:
    def __init__(self, entry: Entry, folder: Path, timeout: float | None) -> None:
        keys = entry.mapping(COMMAND_KEYS) if isinstance(entry.value, dict) else {"run": entry}
        if "run" not in keys:
            raise entry.error('`run` is missing. Write {run: [./solver, "{input}", "{output}"]}.')
        self._folder, self._timeout, self._sandbox = folder.resolve(), timeout, Sandbox()
        self.entry, self.abandon = entry, self._sandbox.abandon
        words = _words(keys["run"])
        named = {name for word in words for name in Template(word, "").names}
        self._template = self._read_template(keys["template"]) if "template" in keys else None
        default_input = Path(keys["template"].text()).name if self._template else "input.json"
        self._input = _file_name(keys["input"]) if "input" in keys else default_input
        self._output = _file_name(keys["output"]) if "output" in keys else None
        outputs = keys["outputs"].mapping() if "outputs" in keys else {}
        self.patterns = {name: Pattern.read(each) for name, each in outputs.items()}
        if self._output is None and "output" in named:
            self._output = "output.txt" if self.patterns else "output.json"
        self._by_stdin = "input" not in named and self._input not in words
        self._output_files = {self._output, *(each.file for each in self.patterns.values())}
        self._files = list(map(self._existing, keys["files"].listed())) if "files" in keys else []
        self._words = [self._program(words[0], keys["run"]), *map(self._located, words[1:])]
        self._arguments = [Template(word, keys["run"].place) for word in words[1:]]

    def names_used(
        self, known: Collection[str], variables: Collection[str], formulas: Collection[str]
    ) -> set[str]:
        texts = [*self._arguments, *filter(None, [self._template])]
        named = {name for text in texts for name in text.names}
        if clashes := named.intersection(_PATHS, known):
            raise self.entry.error(
                f"{{{min(clashes)}}} stands for a path here. Rename the variable or constant."
            )
        if self._template is None:  # The JSON input holds them all.
            return set(known)
        for text in texts:
            text.refuse_misspellings([*known, *_PATHS], set(variables) - named, formulas)
        return named.intersection(known)

    def __call__(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Run the program on the variables, constants and properties such as `alloy.density`."""
        failure = None
        with self._sandbox.in_use() as session:
            home = Path(mkdtemp(dir=session.folder))
            try:
                outputs = self._run(session, home, given)
            except FailureError as error:
                failure = FailureError(error.cause, self._log(home))
            finally:
                shutil.rmtree(home, ignore_errors=True)
        if failure is not None:
            raise failure
        return outputs

    def _run(self, session: Session, home: Path, given: Mapping[str, Any]) -> Mapping[str, Any]:
        work = home / "work"
        work.mkdir()
        for path in self._files:
            (shutil.copytree if path.is_dir() else shutil.copy)(path, work / path.name)
        for name in filter(None, self._output_files):  # An old result must not pass for a new one.
            if (old := (work / name).resolve()).is_relative_to(work.resolve()):
                old.unlink(missing_ok=True)
        paths = work / self._input, work / (self._output or "output"), self._folder
        values = _fields(given) | dict(zip(_PATHS, map(str, paths), strict=True))
        text = self._template.filled(values) if self._template else json.dumps(given)
        paths[0].write_bytes(text.encode(errors="surrogateescape"))
        words = self._words[:1]
        for located, template in zip(self._words[1:], self._arguments, strict=True):
            words.append(template.filled(values) if located == template.text else located)
        with ExitStack() as files:
            streams = {n: files.enter_context((home / n).open("wb")) for n in ("stdout", "stderr")}
            stdin = files.enter_context(paths[0].open("rb")) if self._by_stdin else DEVNULL
            try:
                child = self._sandbox.start(session, words, cwd=work, stdin=stdin, **streams)
            except OSError as error:
                raise RunError(
                    f"{self.entry.place}: can't start {self._words[0]}: {error.strerror}. A script "
                    "needs a first line such as #!/bin/sh, or its interpreter before it in `run`."
                ) from None
        try:
            child.process.wait(self._timeout)
        except TimeoutExpired:
            cause = f"the command took longer than the timeout of {self._timeout:g} s"
            raise FailureError(cause) from None
        finally:
            child.end()
        if child.process.returncode:
            raise FailureError(f"the command {child.exit_description}")
        return self._outputs(home)

    def _outputs(self, home: Path) -> Mapping[str, Any]:
        texts: dict[str | None, str] = {}
        sources = {each.file or self._output for each in self.patterns.values()}
        for name in sources or [self._output]:
            path = home / "work" / name if name else home / "stdout"
            try:
                texts[name] = read_untracked_text(path)
            except InputError:
                fault = "can't be read as text" if path.exists() else "was not written"
                raise FailureError(f"{name or 'its standard output'} {fault}") from None
        if not self.patterns:
            return read_json(texts[self._output], self._output or "its standard output")
        return {n: p.pick(n, texts[p.file or self._output]) for n, p in self.patterns.items()}

    def _log(self, home: Path) -> str:
        """Join the ends of its files and streams. Standard error is last, as the end is shown."""
        names = [self._input, self._output, *(p.file for p in self.patterns.values())]
        parts = {name: tail(home / "work" / name) for name in names if name}
        parts |= {"standard output": tail(home / "stdout"), "standard error": tail(home / "stderr")}
        return "".join(f"--- {name} ---\n{text.rstrip()}\n" for name, text in parts.items() if text)

    def _existing(self, entry: Entry) -> Path:
        if not (path := self._folder / entry.text()).exists():
            raise entry.error(f"{path} does not exist. Paths are relative to the problem file.")
        for each in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if each.is_file():
                record_input(each)
        return path

    def _read_template(self, entry: Entry) -> Template:
        """Read the template byte for byte, since a solver may need its line ends and encoding."""
        text = read_text(path := self._existing(entry))
        raw = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        return Template(text if b"\0" in raw else raw.decode(errors="surrogateescape"), str(path))

    def _program(self, word: str, entry: Entry) -> str:
        beside = self._folder / Template(word, "").filled({"folder": str(self._folder)})
        if not os.path.dirname(word) and (installed := shutil.which(word)):  # noqa: PTH120
            return str(Path(installed).absolute())
        if not beside.is_file():
            raise entry.error(
                f"the program {word!r} is not on the PATH, nor at {beside}. Install it, or give "
                "its path."
            )
        if not os.access(beside, os.X_OK):
            raise entry.error(
                f"{beside} is not executable. Use chmod +x, or put its interpreter first in `run`."
            )
        record_input(beside)
        return str(beside)

    def _located(self, word: str) -> str:
        """Make the word an absolute path if it names a file beside the problem file."""
        if word in (self._input, *self._output_files, *(path.name for path in self._files)):
            return word
        filled = Template(word, "").filled({"folder": str(self._folder)})
        if os.path.isfile(path := self._folder / filled):  # noqa: PTH113
            record_input(path)
            return str(path)
        for match in re.finditer(f"{re.escape(str(self._folder))}[^,;]*", filled):
            if os.path.isfile(match[0]):  # noqa: PTH113  # As in --mesh={folder}/beam.msh
                record_input(Path(match[0]))
        return word


def _words(entry: Entry) -> list[str]:
    if isinstance(entry.value, str):
        try:
            words = split_words(entry.value)
        except ValueError as error:
            raise entry.error(f"can't split this into words: {error}. Write a list.") from None
    else:
        for each in entry.sequence():
            if isinstance(each.value, dict) and len(each.value) == 1:
                [name] = each.value
                raise each.error(f'YAML needs quotes round a placeholder: "{{{name}}}".')
        words = [each.text() for each in entry.sequence()]
    if not words or "\0" in "".join(words):
        raise entry.error("`run` names no program. Write [PROGRAM, ARGUMENT, ...].")
    if word := next((word for word in words if word in _SHELL_WORDS), None):
        raise entry.error(
            f"no shell runs this, so {word} has no meaning. Without {{input}} and {{output}}, "
            "standard input and output are used. Put anything more in a script."
        )
    return words


def _file_name(entry: Entry) -> str:
    if Path(entry.text()).name != entry.text() or entry.text() in ("", ".."):
        raise entry.error("give a plain file name. It will be in the evaluation's own folder.")
    return entry.text()


def _fields(given: Mapping[str, Any]) -> dict[str, Any]:
    fields = {canonical(name): value for name, value in given.items()}
    for name, value in fields.items():
        if isinstance(value, dict):  # A constant that names a table stands for its numbers.
            fields[name] = fields.get(f"{name}.values", value)
    for name, value in list(fields.items()):
        stem, dot, attribute = name.partition(".")
        for i, row in enumerate(value if isinstance(value, list) else ()):
            fields[f"{stem}[{i}]{dot}{attribute}"] = row
            for j, each in enumerate(row if isinstance(row, list) else ()):
                fields[f"{stem}[{i},{j}]{dot}{attribute}"] = each
    return fields
