"""Threshold extraction: arrays in, results out, with no I/O."""

__all__: list[str] = []
