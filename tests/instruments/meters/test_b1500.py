"""The B1500's parser, its dialogue, and its simulator under an outside client."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from drivers.meters.flex_replies import parse_item, range_shown
from tests.recipes import one_device


@pytest.mark.parametrize(
    ("text", "item"),
    [
        ("NCI+0.00000E-09", ("N", 3, "I", 0.0)),
        ("NAI+0.00005E-09", ("N", 1, "I", 5e-14)),
        ("EHV+1.20000E+00", ("E", 8, "V", 1.2)),
        ("NDI+009.535E-12", ("N", 4, "I", 9.535e-12)),
    ],
)
def test_items_from_real_instruments_are_parsed(text, item):
    assert parse_item(text) == item


@pytest.mark.parametrize(
    ("text", "ranges", "full_scale"),
    [
        ("NAI+0.00005E-09", (1e-9, 1e-8), 1e-9),
        ("NDI+009.535E-12", (1e-11, 1e-10), 1e-10),
        ("NDI+009.535E-12", (1e-9, 1e-8), None),
        ("NAI+0.00005E-09", (1e-11, 1e-10, 1e-9), None),
        ("NAI+5.00000E-09", (1e-9, 1e-8), None),
        ("VAI+199.999E+99", (1e-9, 1e-8), None),
    ],
)
def test_the_digits_tell_the_range_only_where_autoranging_agrees(text, ranges, full_scale):
    assert range_shown(text, ranges) == full_scale


@given(start=st.integers(0, 14), lost=st.integers(1, 15))
def test_an_item_that_lost_characters_is_never_a_reading(start, lost):
    text = "NBI+12.3456E-06"
    assert parse_item(text[:start] + text[start + lost :]) is None


def test_channels_are_set_up_once_and_each_sweep_is_the_instruments_own(write_recipe, tmp_path):
    with station.simulate(path := write_recipe(one_device(v_ds=[0.05, 1.0]))) as bench:
        station.run(path, simulate=bench, out=tmp_path / "run.h5")
        sent = [m for m in bench._servers["analyzer"].messages if m != "ERRX?"]
    sweep = ["AIT 1,2,1;WT 0,0;WM 1,1;WV 1,1,20,0,1.2,121,1e-06", "XE", "*LRN? 1", "*LRN? 2"]
    safe = ["DZ", "CL", "*LRN? 0"]
    assert sent == [
        *("*IDN?", "UNT?", *safe),
        *("*RST", "FMT 1,1", "CN 1,2", "FL 1,1,2"),
        *("DV 1,20,0,1e-06", "DV 2,20,0,0.01", "AIT 1,2,1"),
        *("AAD 1,1;CMM 1,1;RI 1,13", "AAD 2,1;CMM 2,1;RI 2,11", "MM 2,1,2", "WT 0,0;WM 1,1"),
        *("SSR 1,0;SSR 2,0", "*LRN? 1", "*LRN? 2"),
        *("DV 2,20,0.05,0.01", *sweep),
        *("DV 1,20,0,1e-06", "DV 2,20,1,0.01", *sweep),
        *("DV 2,20,0,0.01", "DV 1,20,0,1e-06", *safe),
    ]


def test_qcodes_sweeps_a_resistor(write_recipe):
    from qcodes.instrument_drivers.Keysight.keysightb1500 import KeysightB1500, constants

    recipe = one_device()
    recipe["simulation"]["devices"]["long"] = {"defect": "short", "short_resistance": 1e4}
    with (
        station.simulate(write_recipe(recipe)) as bench,
        closing(KeysightB1500("b1500", bench.resources["analyzer"], visalib="@py")) as analyzer,
    ):
        analyzer.enable_channels([1, 2])
        drain = analyzer.by_channel[2]
        drain.setup_staircase_sweep(
            v_start=0.1,
            v_end=1.0,
            n_steps=10,
            i_comp=1e-3,
            step_delay=0.1,
            av_coef=-1,
            i_meas_range=constants.IMeasRange.AUTO,
        )
        analyzer.set_measurement_mode(constants.MM.Mode.STAIRCASE_SWEEP, [2, 1])
        currents, _ = analyzer.run_iv_staircase_sweep()
        assert currents == pytest.approx(np.linspace(0.1, 1.0, 10) / 1e4, rel=5e-3)
        analyzer.disable_channels()
        assert bench.live_outputs == []
