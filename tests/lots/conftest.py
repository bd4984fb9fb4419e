from pathlib import Path

import pytest

import station

RECIPE = Path(__file__).parents[2] / "examples" / "lot.toml"
GRID = {"x": {"start": -2, "stop": 2}, "y": {"start": -1, "stop": 2}}
FAULTS = {
    2: {"simulation.devices.left.v_t": 0.48},
    3: {"simulation.wafer.edge_leakage": 1e-9},
}


def wafer(out, number=1, overrides=(), **options):
    own = {"wafer.id": f"W0{number}", "wafer.dies": GRID, "simulation.seed": number}
    return station.run(RECIPE, simulate=True, out=out, overrides=own | dict(overrides), **options)


@pytest.fixture(scope="session")
def lot(tmp_path_factory):
    """The second wafer is shifted by 30 mV, and the third has a leaky edge."""
    folder = tmp_path_factory.mktemp("lot")
    return [wafer(folder / f"{k}.h5", k, FAULTS.get(k, {})) for k in range(1, 6)]
