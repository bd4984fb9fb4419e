"""Instrument drivers. No driver has a simulation branch."""

__all__: list[str] = []
