"""Our packages have plain names, which a file beside the user's script can take."""

from importlib.util import find_spec
from pathlib import Path

READING = ("drivers", "procedures")
RUNNING = (*READING, "simulated_instruments")


class ShadowedError(ImportError):
    """Python would import somebody else's file in place of one of our packages."""


def refuse_shadows(packages: tuple[str, ...]) -> None:
    """Raise before that file is run, since it may be a script that drives instruments."""
    for name in packages:
        spec = find_spec(name)
        if spec is None or spec.origin is None:
            continue
        found = Path(spec.origin)
        found = found.parent if found.stem == "__init__" else found
        if found.resolve() != (Path(__file__).parents[1] / name).resolve():
            raise ShadowedError(
                f'{found} hides the package "{name}" of vt-station. Rename it, say to '
                f'"my_{found.name}".'
            )
