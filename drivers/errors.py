"""What can go wrong with an instrument."""


class InstrumentError(Exception):
    """An instrument failed or refused a command. Trying again may help."""


class LinkError(InstrumentError):
    """No reply came, or one that makes no sense. The link must be resynchronised."""


class SetupError(InstrumentError):
    """The instrument cannot do what the recipe asks. Trying again will not help."""


class Stopped(Exception):  # noqa: N818 - a request, not an error
    """The user asked to stop while an instrument was busy."""
