import argparse
import logging
import platform
import tempfile
from pathlib import Path

from benchmarks import (
    adaptive,
    by_hand,
    files,
    overhead,
    peers,
    prober,
    released,
    safety,
    stress,
    wafers,
)

PARTS = {
    "adaptive": adaptive.against_fixed_steps,
    "replayed": adaptive.on_replayed_devices,
    "prober": prober.savings,
    "extraction": released.extraction,
    "parameters": files.parameters_over_extract,
    "waiting": released.waiting,
    "overhead": overhead.of_a_run,
    "spot": by_hand.spot_reading,
    "window": by_hand.window,
    "start": overhead.of_help,
    "peers": peers.compare,
    "csv": files.against_a_bare_script,
    "readers": files.at_ten_times_the_size,
    "archive": files.of_a_large_run,
    "wafers": wafers.at_ten_times_the_devices,
    "report": wafers.report,
    "lot": wafers.lot,
    "stress": stress.costs,
    "coverage": stress.coverage,
    "kills": safety.kills,
    "writes": safety.failing_writes,
    "interrupt": safety.time_to_stop,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("parts", nargs="*", help=f"of: {', '.join(PARTS)} (default: all)")
names = parser.parse_args().parts or list(PARTS)
if unknown := set(names) - set(PARTS):
    parser.error(f"there is no part {', '.join(unknown)}")
logging.disable(logging.WARNING)
print(f"Python {platform.python_version()} on {platform.platform()}")
for name in names:
    print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        PARTS[name](Path(folder))
