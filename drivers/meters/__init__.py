"""SMUs and parameter analyzers."""

__all__: list[str] = []
