"""Write curves and tables of results for other programs."""

__all__: list[str] = []
