"""The servers through which a simulated instrument is reached."""

__all__: list[str] = []
