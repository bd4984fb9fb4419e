"""From curves to tables of results: the bridge between `Curve` and the extraction engine."""

__all__: list[str] = []
