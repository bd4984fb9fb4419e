"""Follows a page of the manual as a reader would. docs/architecture.md explains the blocks."""

import io
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from station.recipe.loading import load_recipe
from station.recipe.starter import starter_text
from tests.recipes import to_toml

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SAVED = re.compile(r"Save this [^`]*as `([\w.]+)`")
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
PROMPT = "[outputs off] > "
AT_THE_BENCH = ("check", "commission", "run", "probe", "window")


def _near(shown, printed):
    """To the digits that are shown, give or take rounding on another computer."""
    digits, _, power = shown.partition("e")
    last = 10.0 ** (int(power or 0) - len(digits.partition(".")[2])) * ("." in shown or bool(power))
    return float(printed) == pytest.approx(float(shown), rel=1e-4, abs=2.001 * last)


def _same(shown, printed):
    ours, theirs = (NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(map(_near, ours[1::2], theirs[1::2]))


def missing(shown, printed):
    """The lines that the page shows, and the program did not print."""
    lines = printed.replace(PROMPT, "").splitlines()
    wanted = (line for line in shown.splitlines() if line.strip() not in ("", "..."))
    return [line for line in wanted if not any(_same(line, other) for other in lines)]


class Reader:
    def __init__(self, cli, capsys, monkeypatch):
        self.cli, self.capsys, self.patch = cli, capsys, monkeypatch
        self.names, self.printed = {}, ""

    def follow(self, page):
        text, position = page.read_text("utf-8"), 0
        for block in BLOCK.finditer(text):
            language, body = block.groups()
            if name := SAVED.search(text, position, block.start()):
                Path(name[1]).write_text(body, encoding="utf-8")
            elif language != "text":
                getattr(self, language)(body)
            position = block.end()

    def sh(self, body):
        self.printed = "".join(self._command(*shlex.split(line)) for line in body.splitlines())

    def console(self, body):
        first, *lines = body.splitlines()
        typed = [line.removeprefix(PROMPT) + "\n" for line in lines if line.startswith(PROMPT)]
        self.patch.setattr(sys, "stdin", io.StringIO("".join(typed)))
        self.sh(first.removeprefix("$ "))
        self.output("\n".join(line for line in lines if not line.startswith(PROMPT)))

    def python(self, body):
        self.capsys.readouterr()
        exec(body, self.names)
        self.printed = self.capsys.readouterr().out

    def output(self, body):
        assert missing(body, self.printed) == [], self.printed

    def toml(self, body):
        recipes = [starter_text(), *map(Path.read_text, (ROOT / "examples").glob("*.toml"))]
        if not any(set(body.splitlines()) <= set(recipe.splitlines()) for recipe in recipes):
            whole, part = map(tomllib.loads, ((ROOT / "examples/wafer.toml").read_text(), body))
            part["sweeps"] = whole["sweeps"] | part.get("sweeps", {})
            Path("part.toml").write_text(to_toml(whole | part), encoding="utf-8")
            assert load_recipe(Path("part.toml")).plan.sweeps

    def _command(self, program, *arguments):
        return {"vt-station": self._station, "pip": self._pip, "pytest": self._pytest}[program](
            *arguments
        )

    def _station(self, command, *arguments):
        if command == "window":
            self._close_windows_at_once()
        simulate = command in AT_THE_BENCH and "--simulate" not in arguments
        said = self.cli(command, *arguments, *["--simulate"] * simulate)
        assert said.status == 0, said.err
        assert not re.search("could not|Error", said.err), said.err
        return said.out + said.err

    def _close_windows_at_once(self):
        widgets = pytest.importorskip("PySide6.QtWidgets", exc_type=ImportError)

        def show_and_close(application):
            application.processEvents()
            (window,) = (w for w in application.topLevelWidgets() if w.isVisible())
            assert "sweeps" in window.plan.toPlainText()
            window.close()

        self.patch.setattr(widgets.QApplication, "exec", show_and_close)

    def _pip(self, *arguments):
        """What pip would make of the package in this folder, with no network and no trace."""
        assert arguments == ("install", "-e", ".")
        project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
        (info := Path("own-1.dist-info")).mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\n")
        with (info / "entry_points.txt").open("w") as stream:
            for group, entries in project["entry-points"].items():
                stream.write(f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in entries.items()))
        self.patch.syspath_prepend(Path.cwd())
        return ""

    def _pytest(self, *arguments):
        self.patch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
        line = [sys.executable, "-m", "pytest", *arguments]
        said = subprocess.run(line, capture_output=True, text=True, check=False)
        assert said.returncode == 0, said.stdout
        return said.stdout
