"""What to measure, and in what order. Procedures know nothing of files or extraction."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from procedures.transfer import TransferProcedure

__all__ = ["TransferProcedure"]


def __getattr__(name: str) -> Any:
    # pymeasure takes a second to load, and the plan is needed without it.
    if name in __all__:
        spec = find_spec("drivers")
        if spec and spec.origin and Path(spec.origin).parents[1] != Path(__file__).parents[1]:
            raise ImportError(f'{spec.origin} hides the "drivers" of vt-station. Rename it.')
        from procedures import transfer

        return getattr(transfer, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
