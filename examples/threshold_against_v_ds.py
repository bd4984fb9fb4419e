"""Measure V_T against V_DS on the simulator, print DIBL and the halo's rise, and save the plot.

For a real device, put your instrument in the recipe and leave out `simulate=True`.
"""

from pathlib import Path

import station

run = station.run(Path(__file__).with_suffix(".toml"), simulate=True)
print(run.results[["v_ds", "v_t", "v_t_sigma", "status"]])

table = station.parameters(run.curves()).set_index("parameter")
print(table.loc[["dibl", "halo_rise"], ["value", "sigma", "unit"]])

station.figures(run)["against-v_ds"].savefig("threshold_against_v_ds.pdf")
