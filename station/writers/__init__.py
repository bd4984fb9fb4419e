"""Write curves and tables of results for other programs."""

from station.writers.curves import export

__all__ = ["export"]
