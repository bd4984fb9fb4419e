"""The terminal's side of probing by hand: a line in, an answer out."""

import re
import shlex
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from station.analysis.batching import Columns
from station.cli.console import fail, printable, tell
from station.cli.tables import STYLES, aligned, cell, explain, titles
from station.cli.text_plot import text_plot
from station.curves import Curve
from station.errors import InputError, RunError, suggestion
from station.recipe import by_hand
from station.recipe.loading import Recipe
from station.recipe.outline import outline
from station.recipe.typed import text_of, value_of
from station.report.exporting import export_from
from station.running.observer import Observer
from station.running.probing import Probe
from station.running.session import Request
from station.running.signals import interrupted_by_signals
from station.units import parse_quantity
from station.writers.results import rows_of

HELP = """\
contact                     say open, short, leaky gate or transistor
spot V_G V_DS [V_BS]        one reading
measure NAME [W L] [KEY=VALUE]...   as in: measure a1 100um 20um v_g=0:2:0.01 v_ds=0.1,1
again [KEY=VALUE]...        the last device once more
set [KEY=VALUE]...          change keys from now on; KEY= takes one back; alone, show the plan
note TEXT                   add a note to the last measurement
bad [SWEEP] [WHY]           leave a measurement out of the tables; `good` lets it in again
list                        all thresholds so far
export FILE                 .csv, .json or .xlsx; .png, .svg or .pdf; or an .html report
save FILE                   the last measurement's settings, as a recipe
quit"""
SHOWN_ROWS, SHOWN_CURVES = 12, 12  # of the earlier ones
COLUMNS = ("sweep", "device", "v_ds", "direction", "method", "v_t", "v_t_sigma", "status", "reason")


class BenchPrompt(Observer):
    """The prompt always says whether hands may go to the probes."""

    def __init__(self, recipe: Recipe, request: Request) -> None:
        self._recipe, self._request, self._live = recipe, request, True
        self._settings: dict[str, Any] = {}
        self._last: tuple[str, dict[str, Any]] | None = None
        self._fresh: list[Curve] = []
        self._earlier: list[Curve] = []
        self._commands: dict[str, Callable[[list[str]], None]] = {
            "contact": self._contact,
            "spot": self._spot,
            "measure": self._measure,
            "again": self._again,
            "set": self._set,
            "note": lambda words: self._probe.note(" ".join(words)),
            "bad": self._mark,
            "good": lambda words: self._mark(words, undo=True),
            "list": lambda _: self._list(None),
            "export": self._export,
            "save": self._save,
            "help": lambda _: _say(HELP),
        }

    def converse(self) -> None:
        """Until `quit`, or the end of the input."""
        if sys.stdin.isatty():
            with suppress(ImportError):
                import_module("readline")  # it gives `input` a history
        with interrupted_by_signals(), Probe(self._recipe, self._request, self) as self._probe:
            self._earlier = self._probe.run.curves()[-SHOWN_CURVES:]
            tell(f"Writing {self._probe.path}. Type help for the commands.")
            while (line := self._next_line()) not in (None, "quit", "exit"):
                try:
                    self._obey(line or "")
                except (InputError, RunError) as error:
                    fail(str(error))
                except KeyboardInterrupt:
                    tell("Stopped.")
        tell(f"The day is in {self._probe.path}. To go on with it, give that as --out.")

    def outputs(self, live: bool) -> None:
        """Said once for each measurement."""
        if live and not self._live:
            tell("OUTPUTS LIVE")
        self._live = live

    def event(self, level: str, message: str) -> None:
        """Print it."""
        tell(message if level == "info" else f"{level.capitalize()}: {message}")

    def measured(self, curves: Sequence[Curve], results: Columns) -> None:  # noqa: ARG002
        """Keep them for the plot."""
        self._fresh += [curve for curve in curves if curve not in self._fresh]

    def _next_line(self) -> str | None:
        try:
            return input("[OUTPUTS MAY BE LIVE] > " if self._live else "[outputs off] > ").strip()
        except EOFError:
            return None
        except UnicodeDecodeError:
            fail("That line is not in the terminal's encoding.")
            return ""

    def _obey(self, line: str) -> None:
        command, _, rest = line.partition(" ")
        if not command:
            return
        if command not in self._commands:
            raise InputError(
                f'There is no command "{command}". {suggestion(command, [*self._commands, "quit"])}'
            )
        self._commands[command](
            rest.split() if command in ("note", "bad", "good") else _words(rest)
        )

    def _contact(self, words: list[str]) -> None:
        _say(self._probe.contact(**self._settings | _keys(words)))

    def _spot(self, words: list[str]) -> None:
        if not 2 <= len(words) <= 3:
            raise InputError("Give V_G and V_DS, as in: spot 0.6 50mV")
        try:
            v_g, v_ds, v_bs, *_ = *(parse_quantity(word, "V") for word in words), 0.0
        except ValueError as error:
            raise InputError(f"{error}.") from None
        shared = {key: self._settings[key] for key in ("like", "polarity") if key in self._settings}
        _say(str(self._probe.spot(v_g, v_ds, v_bs, **shared)))

    def _measure(self, words: list[str]) -> None:
        plain = [word for word in words if "=" not in word]
        if len(plain) not in (1, 3):
            raise InputError(
                "Give a name, and a width and a length or neither: measure a1 100um 20um"
            )
        size = dict(zip(("width", "length"), map(value_of, plain[1:]), strict=False))
        self._take(plain[0], size | _keys([word for word in words if "=" in word]))

    def _again(self, words: list[str]) -> None:
        if self._last is None:
            raise InputError("Nothing has been measured yet.")
        self._take(self._last[0], self._last[1] | _keys(words))

    def _take(self, name: str, keys: dict[str, Any]) -> None:
        self._earlier, self._fresh = [*self._earlier, *self._fresh][-SHOWN_CURVES:], []
        results = self._probe.measure(name, **self._settings | keys)
        self._last = name, keys
        _say("\n".join(text_plot(self._fresh, self._earlier) if self._fresh else ["It is stored."]))
        if len(results):
            self._list(SHOWN_ROWS + len(results))
            explain(set(results["reason"]))

    def _set(self, words: list[str]) -> None:
        settings = {key: v for key, v in (self._settings | _keys(words)).items() if v != ""}
        derived = self._derived("next", settings)
        self._settings = settings
        plan = [line for line in outline(derived) if not line.startswith("    cable")]
        _say("\n".join([*plan, *(f"Set: {key} = {text_of(v)}" for key, v in settings.items())]))

    def _mark(self, words: list[str], *, undo: bool = False) -> None:
        sweep = int(words.pop(0)) if words and re.fullmatch("[0-9]{1,9}", words[0]) else None
        self._probe.mark_bad(" ".join(words), sweep, undo=undo)
        _say("It counts again." if undo else "It is left out of the tables, and stays in the file.")

    def _list(self, last: int | None) -> None:
        run = self._probe.run
        table = run.results.merge(run.sweeps[["sweep", "note"]], on="sweep")[-last if last else 0 :]
        usual = {"direction": "forward", "reason": "", "note": ""}
        names = [n for n in (*COLUMNS, "note") if n not in usual or (table[n] != usual[n]).any()]
        rows = rows_of([{name: table[name].to_numpy() for name in table.columns}], names)
        cells = [titles(names), *(list(map(cell, names, row)) for row in rows)]
        _say("\n".join(aligned(cells, [name in STYLES for name in names])))

    def _export(self, words: list[str]) -> None:
        results = self._probe.run.results
        table = {name: results[name].to_numpy(dtype=object) for name in results.columns}
        _say("Wrote " + ", ".join(map(str, export_from(self._probe.path, _file(words), table))))

    def _save(self, words: list[str]) -> None:
        name, keys = self._last or (self._recipe.keys.devices[0].name, {})
        by_hand.save(self._derived(name, self._settings | keys), _file(words))
        _say(f"Wrote {_file(words)}")

    def _derived(self, name: str, keys: dict[str, Any]) -> Recipe:
        changes = {key: value for key, value in keys.items() if key != "like"}
        return by_hand.one_device(self._recipe, name, keys.get("like"), changes)


def _say(text: str) -> None:
    sys.stdout.write(printable(text) + "\n")
    sys.stdout.flush()


def _words(text: str) -> list[str]:
    lexer = shlex.shlex(re.sub(r",\s+(?=[-+.\d])", ",", text), posix=True)
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""  # Windows has \ in paths
    try:
        return [re.sub(r"(?<=\d),(?=[-+.\d])", ", ", w) if ", " in text else w for w in lexer]
    except ValueError:
        raise InputError("A quotation mark is not closed.") from None


def _keys(words: list[str]) -> dict[str, Any]:
    pairs = [word.partition("=") for word in words]
    if stray := [key for key, equals, _ in pairs if not equals or key in ("name", "self")]:
        raise InputError(f'"{stray[0]}" is no KEY=VALUE of a sweep, such as v_g=0:1.2:0.01.')
    return {key: text if key in ("like", "sweep") else value_of(text) for key, _, text in pairs}


def _file(words: list[str]) -> Path:
    if len(words) != 1:
        raise InputError("Give one file name, in quotation marks if it has blanks.")
    return Path(words[0])
