import time

import numpy as np
from pymeasure.adapters import VISAAdapter
from pymeasure.experiment import Procedure, Results, Worker
from pymeasure.instruments import Instrument

import station
from benchmarks.tools import python, vt_station, written
from tests.recipes import one_device
from tests.running.processes import command, pointed_at

V_DS = np.round(np.linspace(0.025, 1, 40), 3).tolist()
POINTS = 241


class PointByPoint(Procedure):
    """The usual pymeasure loop: set a voltage, ask for each current, and emit a row."""

    DATA_COLUMNS = ("v_g", "i_d", "i_g")
    resource = ""

    def execute(self):
        ends = {"read_termination": "\r\n", "write_termination": "\r\n"}
        adapter = VISAAdapter(self.resource, visa_library="@py", **ends)
        analyzer = Instrument(adapter, "B1500", includeSCPI=False)
        analyzer.write("FMT 1,0;CN 1,2;AIT 1,2,1;AAD 1,1;AAD 2,1;DV 2,0,0.05,0.01")
        start = time.perf_counter()
        for v_g in np.linspace(0, 1.2, POINTS):
            analyzer.write(f"DV 1,0,{v_g:.4f},1e-6")
            i_d, i_g = (float(analyzer.ask(ask)[3:]) for ask in ("TI 2,11", "TI 1,14"))
            self.emit("results", {"v_g": v_g, "i_d": i_d, "i_g": i_g})
        self.seconds = time.perf_counter() - start
        analyzer.write("CL")
        adapter.close()


def of_a_run(folder):
    """wall time over the instrument's own, with the simulator in real time at 1 ms a point"""
    recipe = one_device(v_g={"start": 0, "stop": 1.2, "step": 0.005}, v_ds=V_DS)
    with station.simulate(path := written(folder, recipe)) as bench:
        station.run(path, simulate=bench, out=folder / "unhurried.h5")
    scale = recipe["simulation"]["time_scale"] = 1e-3 * POINTS * len(V_DS) / bench.instrument_time

    with station.simulate(written(folder, recipe)) as bench:  # as a real one, in another process
        live = written(folder, pointed_at(recipe, bench))
        with command("run", live, "--out", folder / "live.h5", "--no-report") as process:
            process.communicate()
        _say("vt-station run", folder / "live.h5", bench.instrument_time * scale)
        procedure, before = PointByPoint(), bench.instrument_time
        procedure.resource = bench.resources["analyzer"]
        worker = Worker(Results(procedure, str(folder / "loop.csv")))
        worker.start()
        while worker.is_alive():
            time.sleep(0.1)
        loop = procedure.seconds / ((bench.instrument_time - before) * scale)
    with station.simulate(path := written(folder, recipe)) as bench:
        station.run(path, simulate=bench, out=folder / "inside.h5")
    _say(
        "the same, with the simulator in its process",
        folder / "inside.h5",
        bench.instrument_time * scale,
    )
    print(f"  a point-by-point pymeasure loop: {loop:.1f}")


def _say(name, path, own):
    times = station.Run(path).events["time"]  # from "started" to "finished"
    wall = (times.max() - times.min()).total_seconds()
    print(f"  {name}: {wall / own:.3f} ({wall:.2f} s over {own:.2f} s)")


def of_help(_):
    """vt-station --help over importing numpy and typer"""
    ours, bare = vt_station("--help", repeats=15), python("-c", "import numpy, typer", repeats=15)
    print(f"  {ours.seconds / bare.seconds:.2f} ({ours.seconds:.3f} s over {bare.seconds:.3f} s)")
