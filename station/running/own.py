"""Source meters that users write drivers for themselves."""

from drivers import models
from drivers.errors import SetupError
from drivers.own import SourceMeter
from station.errors import InputError

__all__ = ["SourceMeter", "register_instrument"]


def register_instrument(model: str, driver: type[SourceMeter]) -> None:
    """Make `driver` a model that recipes can name, in this process.

    It gets the same limits, sequencing, lock and guard as the built-in ones. A package registers
    one for the commands too, by an entry point in the group "vt_station.instruments".
    """
    try:
        models.register(model, driver)
    except SetupError as error:
        raise InputError(str(error)) from None
