"""The recipe: its keys, its checks, and the plan that follows from it."""

__all__: list[str] = []
