"""How a 4200A's SMUs reach the device: directly, or through a remote pulse module."""

import re
from collections.abc import Collection, Iterable, Sequence

from drivers.errors import SetupError
from drivers.meters.keithley_ratings import unnamed_smu
from drivers.source_meter import Output

PULSE_PATH, SMU_PATH = 0, 2


def check_rpms(name: str, outputs: Sequence[Output], fitted: Collection[str] | None) -> None:
    """Refuse an RPM that cannot be routed. Until there is a connection, `fitted` is None."""
    named = rpms_of(outputs)
    for rpm in named:
        if not re.fullmatch(r"PMU[1-9]-[12]", rpm):
            raise SetupError(
                f'{name} cannot route "{rpm}". Name an RPM by its card and channel, as "PMU1-1".'
            )
        if named.count(rpm) > 1:
            raise SetupError(
                f"{name} has one SMU on {rpm}, so only one terminal can go through it."
            )
        if fitted is not None and rpm not in fitted:
            raise SetupError(
                f"{name} has no RPM on {rpm}. It lists {', '.join(fitted) or 'none'}. "
                "Correct `through`, or update the configuration in KCon."
            )


def rpms_of(outputs: Iterable[Output]) -> list[str]:
    """Those that the outputs go through."""
    return [output.through for output in outputs if output.through]


def routing(rpms: Iterable[str], path: int) -> list[str]:
    """The commands that switch these RPMs."""
    return [f"RP {rpm}, {path}" for rpm in rpms]


def connector(output: Output | None) -> str:
    """Remote sense is a matter of cabling alone."""
    if output is None:
        return "GNDU FORCE"
    jacks = "FORCE and SENSE" if output.remote_sense else "FORCE"
    smu = f"SMU{output.channel}"
    return (
        f"{jacks} of the RPM on {output.through}, fed by {smu}"
        if output.through
        else f"{smu} {jacks}"
    )


def open_causes(name: str, outputs: Sequence[Output], fitted: Collection[str] | None) -> list[str]:
    """It cannot tell which SMU feeds which RPM, so any that is not named may be in the way."""
    causes = [unnamed_smu(name, "stays off, and floats")]
    unnamed = [rpm for rpm in fitted or () if rpm not in rpms_of(outputs)]
    if unnamed or fitted is None:
        which = f" ({', '.join(unnamed)})" if unnamed else ""
        causes.append(
            f"An SMU of {name} floats behind an RPM that the recipe does not name{which}. "
            f'Give its terminal a key such as through = "{(unnamed or ["PMU1-1"])[0]}".'
        )
    return causes
