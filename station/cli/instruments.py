"""`vt-station instruments`."""

from typing import Annotated

import typer

from station.cli.console import printable, tell
from station.errors import RunError


def instruments(
    resources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[RESOURCE]...", help="Identify these, and look for no others."),
    ] = None,
    identify: Annotated[
        bool, typer.Option("--identify", help="Send *IDN? to all that is found, but serial ports.")
    ] = False,
    library: Annotated[
        str, typer.Option(metavar="NAME", help='The VISA library, such as "@py".')
    ] = "",
) -> None:
    """List VISA resources. Nothing is sent to one unless you ask for it."""
    from drivers import discovery
    from drivers.errors import InstrumentError

    try:
        found = resources or discovery.resources(library)
    except InstrumentError as error:
        raise RunError(str(error)) from None
    silent = False
    for resource in found:
        said = ""
        if identify and not resources and discovery.is_serial(resource, library):
            said = "  not asked: name a serial port to have it identified"
        elif identify or resources:
            try:
                identity, models = discovery.identify(resource, library)
                said = f"  {identity}" + "".join(f'  model = "{model}"' for model in models)
            except InstrumentError as error:
                tell(str(error))
                said, silent = "  no answer", True
        typer.echo(printable(resource + said))
    if not found:
        tell(
            "Nothing was found. GPIB, USB and serial need a vendor's VISA, or the gpib, usb or "
            "serial extra. A socket is never listed: give it as TCPIP::HOST::PORT::SOCKET."
        )
    elif not (identify or resources):
        tell("Add --identify to send each of them *IDN?.")
    if silent and resources:
        raise typer.Exit(1)
