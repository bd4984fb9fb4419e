"""Speed and memory, as ratios in one run. `python -m benchmarks --help` lists the parts."""

import os

# Every comparison is on one core, for us and for the peers alike.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
