"""Transfer curves in characters, for a terminal."""

from collections.abc import Sequence

import numpy as np

from station.curves import Curve

COLUMNS, ROWS = 64, 12
DECADES = 12  # at the most, so that a reading near zero does not squeeze the curve


def text_plot(latest: Sequence[Curve], earlier: Sequence[Curve]) -> list[str]:
    """log |I_D| against V_G, with the latest as * over the earlier as dots."""
    traces = [(c, mark) for curves, mark in ((earlier, "."), (latest, "*")) for c in curves]
    known = [
        (c.v_g[keep], np.log10(np.abs(c.i_d[keep])), mark)
        for c, mark in traces
        if (keep := np.abs(c.i_d) > 0).any()
    ]
    if not known:
        return []
    v_g, level = (np.concatenate([trace[k] for trace in known]) for k in (0, 1))
    top = np.ceil(level.max())
    bottom, left, right = (
        max(min(np.floor(level.min()), top - 1), top - DECADES),
        v_g.min(),
        v_g.max(),
    )
    grid = np.full((ROWS + 1, COLUMNS + 1), " ")
    for x, y, mark in known:
        columns = np.round((x - left) / (right - left or 1) * COLUMNS).astype(int)
        grid[
            np.round((top - np.maximum(y, bottom)) / (top - bottom) * ROWS).astype(int), columns
        ] = mark
    sides = {0: f"{10**top:.0e} A", ROWS: f"{10**bottom:.0e} A"}
    lines = [f"{sides.get(k, ''):>8} |{''.join(row)}".rstrip() for k, row in enumerate(grid)]
    ends = f"{left:g} V", f"{right:g} V"
    return [
        *lines,
        f"{'':9}+{'-' * (COLUMNS + 1)}",
        f"{'':10}{ends[0]}{'V_G':^{COLUMNS + 1 - len(''.join(ends))}}{ends[1]}",
    ]
