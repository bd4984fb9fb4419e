"""Many wafers: one table, statistics, mismatch, and STDF."""

__all__: list[str] = []
