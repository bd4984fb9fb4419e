"""How each kind of sweep is measured. `station.kinds` has the table of them."""

__all__: list[str] = []
