"""The report as one HTML file that needs no network."""

import platform
import re
from collections import defaultdict
from contextlib import suppress
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from station.analysis.statistics import yields
from station.errors import InputError
from station.palette import SERIES
from station.report import aging, answer, curves, overlay
from station.report.browser import browser_data
from station.report.gallery import pictures
from station.report.inline import inline
from station.report.lot_page import LotPage
from station.report.saving import save_figure
from station.report.study import Study, short_names
from station.report.style import styled
from station.runs import Run, is_judged, settings_of
from station.version import VERSION
from station.writers.files import refuse_foreign, replacing

MOST_EVENTS = 60
MARK = '<meta name="generator" content="vt-station">'


def check_name(path: Path) -> None:
    """Refuse a name that could be meant for something else, before any work is done."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report's name must end in .html. For images, use --figures.")
    refuse_foreign(path, MARK)


def write_beside(run_file: Path) -> Path:
    """A run's report, under its name. It replaces an earlier report, but no other file."""
    path = run_file.with_suffix(".html")
    with suppress(FileNotFoundError), path.open("rb") as stream:
        if MARK.encode() not in stream.read(2000):
            raise InputError(f"{path} is not a report, and is left alone. Use `vt-station report`.")
    return write_page(Study([run_file], None, {}), path)[0]


def write_page(study: Study, path: Path, figure_format: str | None = None) -> list[Path]:
    """Returns the files written: the page, and its figures if a format is named for them."""
    sections: dict[str, list[tuple[Markup, str]]] = defaultdict(list)
    written, lot = [path], LotPage(study.lot) if study.lot else None
    sources = [*dict.fromkeys([*study.runs, *study.results["source"]])]
    with styled():
        for picture in pictures(study, lot, maps=not lot or bool(figure_format)):
            if figure_format:
                folder = path.with_name(f"{path.stem}-figures")
                written.append(folder / f"{picture.name}.{figure_format}")
                save_figure(picture.figure, written[-1])
            if not (lot and picture.section == "Wafer maps"):  # its script draws them
                sections[picture.section].append((inline(picture.figure), picture.caption))
    results = study.results
    all_drawn = results["family"].nunique() == results["label"].nunique() <= curves.MOST_DEVICES
    others = results.drop(study.headline.index)
    environment = Environment(
        loader=PackageLoader("station.report"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["symbols"] = _with_subscripts
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.get_template("lot.html" if lot else "report.html").stream(
        lot=lot,
        title=lot.title if lot else _title(study, sources),
        written=f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}",
        runs=[_about(run) for run in study.runs.values()],
        counts=study.headline["status"].value_counts().to_dict(),
        table=answer.threshold_table(study.headline),
        other_table=answer.threshold_table(others) if len(others) else None,
        differences=overlay.differences(study),
        laws=aging.law_table(study),
        findings=[] if lot else answer.findings(study),
        errors=list(dict.fromkeys(study.said.errors)),
        notes=list(dict.fromkeys(study.said.notes)),
        sections=sections,
        browser=None if all_drawn else browser_data(study) | {"colours": SERIES},
        sources=[source for source in sources if source],
        methods=study.methods,
        settings={k: v for k, v in vars(study.settings).items() if v},
        versions={"vt-station": VERSION, "Python": platform.python_version()}
        | {name: version(name) for name in ("numpy", "h5py", "matplotlib")},
    )
    with replacing(path, MARK, sources) as draft, draft.open("wb") as stream:
        page.dump(stream, "utf-8", errors="replace")
    return written


def _title(study: Study, sources: list[str]) -> str:
    wafer = study.recipe.get("wafer", {})
    named = [
        f"{word} {wafer[key]}" for word, key in (("Lot", "lot"), ("wafer", "id")) if wafer.get(key)
    ]
    if len(sources) > 1:
        return f"{len(sources)} files"
    return ", ".join(named) or "".join(short_names(sources).values()) or "Curves"


def _about(run: Run) -> dict[str, Any]:
    events = run.events
    trouble = events[events["level"].isin(["warning", "error"])]
    # Errors are the last to be left out.
    shown = trouble.sort_values("level", kind="stable")[:MOST_EVENTS].sort_index()
    return {
        "name": run.path.name,
        "state": run.state,
        "simulated": run.simulated,
        "yields": yields(run.bins, run.first_pass_bins) if is_judged(run) else [],
        "has_limits": bool(settings_of(run)["limits"]),
        "times": [
            f"{time:%Y-%m-%d %H:%M:%S} UTC" for time in events["time"].agg(["min", "max"]).dropna()
        ],
        "events": [(f"{t:%H:%M:%S}", *rest) for t, *rest in shown.itertuples(index=False)],
        "more_events": len(trouble) - len(shown),
        "remarks": [
            (row.device, row.sweep, "marked bad, and left out" * bool(row.bad), row.note)
            for row in run.sweeps.drop_duplicates("visit").query("bad or note != ''").itertuples()
        ],
        "instruments": run.instruments,
        "software": run.software,
        "recipe": run.recipe,
    }


def _with_subscripts(text: str) -> Markup:
    """Our own sentences, with V_DS and the like set as symbols."""
    return Markup(
        re.sub(r"\b([VIU])_([A-Z]+|spec)\b", r"<i>\1</i><sub>\2</sub>", str(escape(text)))
    )
