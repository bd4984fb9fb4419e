"""Temperature controllers."""

__all__: list[str] = []
