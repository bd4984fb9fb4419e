"""Save a figure, in place of an earlier one of ours but of no other picture."""

from pathlib import Path

from matplotlib.figure import Figure

from station.writers.files import replacing

MAKER = "vt-station"


def save_figure(figure: Figure, path: Path, dpi: int = 200) -> None:
    """In the format of its ending. Release 1.0 left only matplotlib's mark, under these names."""
    key = "Software" if path.suffix.lower() == ".png" else "Creator"
    earlier = "|Matplotlib" * path.parent.name.endswith("-figures")
    with replacing(path, MAKER + earlier) as draft:
        figure.savefig(draft, dpi=dpi, metadata={key: MAKER})
