"""vt-station's transfer procedure in pymeasure's own ManagedWindow.

Serve a simulated analyzer with `vt-station simulate examples/threshold_against_v_ds.toml`, run
this file, and enter the resource that was printed. For a real one, enter its resource.
"""

from pymeasure.display.Qt import QtWidgets
from pymeasure.display.windows import ManagedWindow

from procedures import TransferProcedure


class TransferWindow(ManagedWindow):
    def __init__(self):
        super().__init__(
            procedure_class=TransferProcedure,
            inputs=list(TransferProcedure().parameter_objects()),
            displays=["v_ds"],
            x_axis="V_G (V)",
            y_axis="I_D (A)",
            inputs_in_scrollarea=True,
        )
        self.setWindowTitle("Transfer curves")
        # Otherwise, where zmq is installed, every run is published on port 5888 to anyone.
        self.manager.port = None

    def closeEvent(self, event):  # noqa: N802
        """pymeasure's window would close with the sweep going on."""
        if self.manager.is_running():
            self.abort()
            self.manager.abort_returned.connect(self.close)
            event.ignore()


if __name__ == "__main__":
    application = QtWidgets.QApplication([])
    window = TransferWindow()
    window.show()
    application.exec()
