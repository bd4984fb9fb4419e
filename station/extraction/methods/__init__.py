"""The table of methods, which also feeds the help and the docs."""

from collections.abc import Callable
from dataclasses import dataclass

from station.extraction.methods import current, ekv, integral, shape, transconductance, y_function
from station.extraction.preparing.fitted import Estimate, Fitted

__all__: list[str] = []

MAKRIS = "Makris and Bucher"
CUNHA = "Cunha et al."
NONZERO = "Non-zero V_DS study"
SURVEY = "Swami and Rai"
BALESTRA = "Balestra et al."


@dataclass(frozen=True)
class Method:
    """One way to read a threshold off a curve."""

    name: str
    compute: Callable[[Fitted], Estimate]
    region: str
    paper: str
    summary: str
    whole_curve: bool = False  # it needs strong inversion, or the foot of the sweep
    family: bool = False  # it needs the device's curves at other V_DS


WHOLE = True
_g, _i, _s, _a, _y = transconductance, current, shape, integral, y_function
# fmt: off
METHODS = {method.name: method for method in (
    Method("tcr", _g.tcr, "any", MAKRIS, "gm/I_D falls to its value at zero pinch-off voltage"),
    Method("acm", _g.acm, "any", CUNHA, "gm/I_D falls to its value at q_s = 1/2"),
    Method("acm-uncorrected", _g.acm_uncorrected, "V_DS <= 2 U_T", CUNHA, "gm/I_D falls to 1/2"),
    Method("acm-half", _g.acm_half, "any", NONZERO, "gm/I_D falls to its value at q_s = 1/4"),
    Method("acm-half-uncorrected", _g.acm_half_uncorrected, "V_DS <= 2 U_T", NONZERO,
           "gm/I_D falls to 2/3"),
    Method("dde", _g.dde, "any", SURVEY, "drift equals diffusion: gm/I_D falls to 1/2"),
    Method("ctcr", _g.ctcr, "any", MAKRIS, "steepest fall of gm/I_D"),
    Method("ctcr-corrected", _g.ctcr_corrected, "V_DS <= 2 U_T", NONZERO, "ctcr less n V_DS/2"),
    Method("ekv", ekv.ekv, "any", MAKRIS, "the charge-based model, fitted around the knee"),
    Method("cc", _i.cc, "any", SURVEY, "I_D reaches a set current times W/L"),
    Method("ivth", _i.ivth, "any", SURVEY, "cc with the effective W and L"),
    Method("cc-spec", _i.cc_spec, "V_DS > 4 U_T", MAKRIS, "I_D is 0.618 of the family's I_spec",
           family=True),
    Method("gcc", _i.gcc, "V_DS > 4 U_T", MAKRIS, "I_D is 0.608 of the curve's I_spec"),
    Method("acc", _i.acc, "any", MAKRIS, "I_D reaches the model's current at threshold",
           family=True),
    Method("hybrid", _i.hybrid, "any", SURVEY, "cc at the current of the lem threshold",
           whole_curve=True, family=True),
    Method("lem", _s.lem, "linear", SURVEY, "tangent at maximum gm, less V_DS/2", WHOLE),
    Method("qem", _s.qem, "saturation", SURVEY, "steepest tangent to the root of I_D", WHOLE),
    Method("sd", _s.sd, "both", SURVEY, "peak of the second derivative", WHOLE),
    Method("td", _s.td, "both", SURVEY, "peak of the third derivative", WHOLE),
    Method("mp", _s.mp, "both", SURVEY, "5 % below the exponential of weak inversion", WHOLE),
    Method("tm", _a.tm, "both", SURVEY, "highest value of the transition function", WHOLE),
    Method("nmid", _a.nmid, "both", SURVEY, "peak of the normalised integral difference", WHOLE),
    Method("nrh", _a.nrh, "both", SURVEY, "peak of the normalised reciprocal H function", WHOLE),
    Method("rh", _a.rh, "both", SURVEY, "steepest fall of the reciprocal H function", WHOLE),
    Method("y", _y.y, "both", BALESTRA, "line through I_D over the root of gm", WHOLE),
    Method("y-cryo", _y.y_cryo, "linear", BALESTRA, "the Y function for 4 to 40 K", WHOLE),
    Method("atec", _i.atec, "saturation", SURVEY, "2 V_G(I) - V_G(4I)", WHOLE),
)}
# fmt: on
ALIASES = {"elr": "lem", "sdl": "ctcr", "ghibaudo": "y"}
