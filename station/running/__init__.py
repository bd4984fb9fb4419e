"""The runner, which joins recipe, procedure, run file and extraction."""

__all__: list[str] = []
