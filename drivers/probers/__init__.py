"""Probers, with their thermal chucks."""

__all__: list[str] = []
