"""Measure MOSFETs and extract their threshold voltage. What is not in `__all__` is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from station import shadows, version

if TYPE_CHECKING:
    from station.analysis.comparisons import inverter_margins, power_of_error_correction
    from station.analysis.custom import register_method
    from station.analysis.device import parameters
    from station.analysis.thresholds import extract
    from station.curves import Curve
    from station.errors import InputError, RunError
    from station.lots.api import mismatch, statistics, summary, write_stdf
    from station.readers import read
    from station.report.api import figures, write_report
    from station.running.api import run
    from station.running.own import SourceMeter, register_instrument
    from station.running.probing import Probe, Spot, probe
    from station.running.simulation import Simulation, simulate
    from station.runs import Run
    from station.writers.curves import export

__version__ = version.VERSION
__all__ = [
    "Curve",
    "InputError",
    "Probe",
    "Run",
    "RunError",
    "Simulation",
    "SourceMeter",
    "Spot",
    "export",
    "extract",
    "figures",
    "inverter_margins",
    "mismatch",
    "parameters",
    "power_of_error_correction",
    "probe",
    "read",
    "register_instrument",
    "register_method",
    "run",
    "simulate",
    "statistics",
    "summary",
    "write_report",
    "write_stdf",
]

# Names are imported when first used, so that `vt-station --help` loads no numerical library.
_HOMES = {
    "Curve": "curves",
    "InputError": "errors",
    "Probe": "running.probing",
    "Run": "runs",
    "RunError": "errors",
    "Simulation": "running.simulation",
    "SourceMeter": "running.own",
    "Spot": "running.probing",
    "export": "writers.curves",
    "extract": "analysis.thresholds",
    "figures": "report.api",
    "inverter_margins": "analysis.comparisons",
    "parameters": "analysis.device",
    "power_of_error_correction": "analysis.comparisons",
    "probe": "running.probing",
    "read": "readers",
    "register_instrument": "running.own",
    "register_method": "analysis.custom",
    "run": "running.api",
    "simulate": "running.simulation",
    "write_report": "report.api",
    **dict.fromkeys(("mismatch", "statistics", "summary", "write_stdf"), "lots.api"),
}
_NEEDS = {"running": shadows.RUNNING} | dict.fromkeys(
    ("lots", "readers", "report", "runs"), shadows.READING
)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _HOMES[name]
    shadows.refuse_shadows(_NEEDS.get(home.partition(".")[0], ()))
    return getattr(import_module(f"station.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
