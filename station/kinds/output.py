"""I_D against V_DS, which is stored and plotted."""

from typing import Any

from procedures.kinds.output import OutputRoutine
from station.kinds.kind import Kind, Line, Plot
from station.storage.layout import Records


class Output(Kind):
    """At each V_G."""

    routine = OutputRoutine()
    swept = "drain"
    plot = Plot("Output curves", r"$V_\mathrm{DS}$ (V)", r"$I_\mathrm{D}$ (A)", r"$V_\mathrm{GS}$")

    def lines(self, record: Any, points: Records) -> list[Line]:
        """One, named by its gate voltage."""
        body = rf", $V_\mathrm{{BS}}$ = {record['v_bs']:g} V" * bool(record["v_bs"])
        label = f"{points['v_g'][0]:g} V{body}"
        return [Line(points["v_d"] - points["v_s"], points["i_d"], label)]
