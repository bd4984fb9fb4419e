"""The devices and the bench that all simulators share. Nothing here knows a protocol."""

__all__: list[str] = []
