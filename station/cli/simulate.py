"""`vt-station simulate`."""

import signal
import time

import typer

from station.cli import options as o
from station.cli.console import printable, tell


def simulate(recipe: o.Recipe) -> None:
    """Serve a recipe's simulated instruments on 127.0.0.1 until Ctrl-C."""
    from station.running import simulation

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with simulation.simulate(recipe) as bench:
        for name, resource in bench.resources.items():
            typer.echo(f"{printable(name)} {resource}")
        typer.echo("ready")
        tell('Connect with library = "@py". Stop with Ctrl-C.')
        while True:
            time.sleep(3600)
