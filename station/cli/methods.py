"""`vt-station methods`."""

import typer


def methods() -> None:
    """List the extraction methods, each with its region and paper."""
    from station.cli.tables import aligned
    from station.extraction.methods import ALIASES, METHODS

    rows = [("method", "region", "paper", "threshold")]
    for method in METHODS.values():
        others = "".join(
            f" (also {alias})" for alias, name in ALIASES.items() if name == method.name
        )
        rows.append((method.name, method.region, method.paper, method.summary + others))
    typer.echo("\n".join(aligned(rows)))
