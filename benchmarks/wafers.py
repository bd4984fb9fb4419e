from benchmarks.tools import at_four_drain_voltages, vt_station, written
from tests.recipes import small_wafer


def _wafer(columns, rows):
    recipe = small_wafer()
    recipe["wafer"]["dies"] = {"x": {"start": 1, "stop": columns}, "y": {"start": 1, "stop": rows}}
    return recipe


def at_ten_times_the_devices(folder):
    """simulated runs of 504 and 5,040 devices, each with two sweeps of 61 points"""
    costs = []
    for columns, rows in ((12, 14), (40, 42)):
        path, out = written(folder, _wafer(columns, rows)), folder / f"{rows}.h5"
        costs.append(vt_station("run", path, "--simulate", "--out", out, "--no-report"))
    small, large = costs
    print(
        f"  time grows by {large.seconds / small.seconds:.1f} and memory by "
        f"{large.megabytes / small.megabytes:.2f} ({small}; {large})"
    )


def report(folder):
    """the report of 49 and of 490 dies, each with twelve sweeps of 121 points"""
    for columns, rows in ((7, 7), (14, 35)):
        recipe, out, page = _wafer(columns, rows), folder / f"{rows}.h5", folder / "report.html"
        at_four_drain_voltages(recipe)
        run = vt_station("run", written(folder, recipe), "--simulate", "--out", out, "--no-report")
        cost = vt_station("report", out, "--out", page)
        print(
            f"  {columns * rows} dies: {page.stat().st_size / 1e6:.1f} MB in {cost.seconds:.1f} s, "
            f"{cost.seconds / run.seconds:.2f} of the simulated run's time"
        )


def lot(folder):
    """the report of 3 and of 25 wafers of 49 dies, each with twelve sweeps of 121 points"""
    recipe, runs, page = _wafer(7, 7), [], folder / "lot.html"
    at_four_drain_voltages(recipe)
    recipe["limits"] = [{"device": "long", "parameter": "i_off", "max": 1e-9}]
    for number in range(25):
        runs.append(folder / f"{number}.h5")
        own = ("--set", f"wafer.id=W{number}", "--set", f"simulation.seed={number}")
        path = written(folder, recipe)
        vt_station("run", path, "--simulate", "--out", runs[-1], "--no-report", *own)
    small, large = (vt_station("report", *runs[:count], "--out", page) for count in (3, 25))
    print(
        f"  time grows by {large.seconds / small.seconds:.1f} ({small}; {large}), and the report "
        f"has {page.stat().st_size / 1e6:.1f} MB"
    )
