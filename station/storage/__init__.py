"""The HDF5 run file: flat tables that are only ever appended to."""

__all__: list[str] = []
