"""How messages reach an instrument."""

__all__: list[str] = []
