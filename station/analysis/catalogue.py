"""Every parameter that a limit or a table can name: its unit, and what it takes to measure."""

from typing import NamedTuple


class Entry(NamedTuple):
    """`over` is the condition that must take several values, and is then none of the result's."""

    unit: str
    over: str = ""
    whole_curve: bool = False  # an adaptive sweep does not give it
    oxide: bool = False


CATALOGUE = {
    "v_t": Entry("V"),
    "swing": Entry("V/decade"),
    "i_on": Entry("A", whole_curve=True),
    "i_off": Entry("A", whole_curve=True),
    "dibl": Entry("V/V", "v_ds"),
    "dibl_two_point": Entry("V/V", "v_ds"),
    "halo_rise": Entry("V", "v_ds"),
    "gate_leakage": Entry("A", whole_curve=True),
    "on_off_ratio": Entry("", whole_curve=True),
    "turn_on_voltage": Entry("V", whole_curve=True),
    "gm_max": Entry("S", whole_curve=True),
    "slope_factor": Entry(""),
    "specific_current": Entry("A"),
    "technology_current": Entry("A"),
    "classical_threshold": Entry("V"),
    "reliability_factor": Entry("", whole_curve=True),
    **dict.fromkeys(
        ("field_effect_mobility", "saturation_mobility", "mu_0", "mu_m"),
        Entry("m2/Vs", whole_curve=True, oxide=True),
    ),
    **dict.fromkeys(("theta", "theta_prime"), Entry("1/V", whole_curve=True)),
    "body_slope": Entry("V/V", "v_bs"),
    "body_factor": Entry("V^0.5", "v_bs"),
    "hysteresis": Entry("V", "direction"),
    "temperature_coefficient": Entry("V/K", "temperature"),
    "contact_resistance": Entry("ohm", "length"),
    "contact_resistance_width": Entry("ohm m", "length"),
    "v_t_shift": Entry("V"),
    "gm_shift": Entry("", whole_curve=True),
    "current_shift": Entry(""),
    **dict.fromkeys(("time_exponent", "stretch_exponent"), Entry("", "stress_time")),
    **dict.fromkeys(("shift_prefactor", "saturation_shift"), Entry("V", "stress_time")),
    **dict.fromkeys(
        ("time_constant", "time_to_shift", "time_to_shift_low", "time_to_shift_high"),
        Entry("s", "stress_time"),
    ),
}
SHIFTS = ("v_t_shift", "gm_shift", "current_shift")  # each aged curve has its own
OF_STRESS = (*SHIFTS, *(name for name, entry in CATALOGUE.items() if entry.over == "stress_time"))
CURRENTS = ("i_on", "i_off", "gate_leakage")  # signed readings, which people quote by their size
OVER_VISITS = ("temperature", "length")  # one visit to one device does not give these


def rests_on_threshold(parameter: str) -> bool:
    """Whether the method matters to it."""
    return parameter in ("v_t", "v_t_shift") or bool(CATALOGUE[parameter].over)
