"""The live window: a view on the same runner as the command line."""

from importlib import import_module

import_module("PySide6.QtWidgets")  # pyqtgraph takes whichever Qt binding is loaded first

__all__: list[str] = []
