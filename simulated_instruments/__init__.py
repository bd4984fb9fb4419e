"""A simulated bench: devices, and servers that speak each instrument's own protocol."""

__all__: list[str] = []
