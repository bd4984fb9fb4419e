"""Command languages that instruments of several roles speak."""

__all__: list[str] = []
