"""Every result as a row."""

from collections.abc import Sequence
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt

from station.extraction.reasons import explained
from station.units import age_in_words
from station.window.findings import Entry

TITLES = ("Device", "Die", "V_DS (V)", "V_BS (V)", "T (K)", "Direction", "Method", "V_T (V)",
          "\N{PLUS-MINUS SIGN} (mV)", "Status", "Reason", "Stress")  # fmt: skip
NUMERIC = (2, 3, 4, 7, 8)
Index = QModelIndex | QPersistentModelIndex


class Results(QAbstractTableModel):
    """Cells are made only when they come into view."""

    def __init__(self) -> None:
        super().__init__()
        self.entries: Sequence[Entry] = []
        self._count = 0

    def show(self, entries: Sequence[Entry]) -> None:
        """Take in new rows and results, leaving the user's place in the table alone."""
        if entries is not self.entries:
            self.beginResetModel()
            self.entries, self._count = entries, len(entries)
            self.endResetModel()
        elif len(entries) > self._count:
            self.beginInsertRows(QModelIndex(), self._count, len(entries) - 1)
            self._count = len(entries)
            self.endInsertRows()
        if entries:
            self.dataChanged.emit(self.index(0, 0), self.index(self._count - 1, len(TITLES) - 1))

    def rowCount(self, _: Index | None = None) -> int:  # noqa: N802
        """For Qt."""
        return self._count

    def columnCount(self, _: Index | None = None) -> int:  # noqa: N802
        """For Qt."""
        return len(TITLES)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:  # noqa: N802
        """For Qt."""
        wanted = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return TITLES[section] if wanted else None

    def data(self, index: Index, role: int = 0) -> Any:
        """A reason's meaning is the row's tooltip."""
        entry = self.entries[index.row()]
        if role == Qt.ItemDataRole.DisplayRole:
            return _cells(entry)[index.column()]
        if role == Qt.ItemDataRole.ToolTipRole and entry.result.reason:
            return explained(entry.result.reason)
        if role == Qt.ItemDataRole.TextAlignmentRole and index.column() in NUMERIC:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return None


def _cells(entry: Entry) -> list[str]:
    curve, result = entry.curve, entry.result
    valued = result.v_t == result.v_t
    return [
        curve.device,
        str(curve.die or ""),
        f"{curve.v_ds:.4g}",
        f"{curve.v_bs:.4g}",
        f"{curve.temperature or entry.subject.kelvin:.5g}",
        curve.direction,
        result.method,
        f"{result.v_t:.5f}" * valued,
        f"{1e3 * result.v_t_sigma:.3f}" * valued,
        result.status,
        result.reason,
        ""
        if curve.stress_time is None
        else age_in_words(curve.stress_time, curve.recovery_time)
        + ", after a gap" * (getattr(curve, "stress_gap", 0) > 0),
    ]
