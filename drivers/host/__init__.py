"""What keeps the bench safe from the computer that drives it: locks, and the guard."""

__all__: list[str] = []
