"""Values as people write them: `10 um`, `100nA`, `27 C`."""

import math
import re

CELSIUS_ZERO = 273.15
# The units that people read some parameters in, and the factor from SI.
FAMILIAR = {"m2/Vs": ("cm2/Vs", 1e4), "V/decade": ("mV/decade", 1e3), "ohm m": ("ohm cm", 1e2)}
_CELSIUS = re.compile(r"\s*(?:°|deg\.?\s*)?C$")


def parse_quantity(text: str, unit: str) -> float:
    """The value in SI units. The unit may be left out, but may not be another one."""
    from quantiphy import InvalidNumber, Quantity

    bare = text.strip().replace("\N{MINUS SIGN}", "-").replace("\N{MICRO SIGN}", "u")
    bare = bare.replace("\N{GREEK SMALL LETTER MU}", "u")
    if unit == "K" and _CELSIUS.search(bare):
        return parse_quantity(_CELSIUS.sub("", bare), "") + CELSIUS_ZERO
    if unit == "s" and (long := re.fullmatch(r"(.*?)\s*(min|h)", bare)):
        return parse_quantity(long[1], "") * (60 if long[2] == "min" else 3600)
    # With its unit taken off, "300 K" cannot be mistaken for 300 kilo, nor "1 m" for 1 milli.
    bare = bare.removesuffix(unit).strip()
    try:
        quantity = Quantity(bare)
    except InvalidNumber:
        quantity = Quantity(math.nan)
    if quantity.units or not math.isfinite(quantity) or not re.fullmatch(r"[-+.\d][^,]*", bare):
        example = {"": "", "K": ", such as 300 or 27 C"}.get(unit, f", such as 0.5 or 500 m{unit}")
        raise ValueError(f'"{text}" is not a value{" in " + unit if unit else ""}{example}')
    return float(quantity)


def parse_difference(text: str) -> float:
    """A difference of temperatures, which is the same in kelvin and in Celsius."""
    return parse_quantity(_CELSIUS.sub("", text.strip()), "K")


def both_scales(kelvin: float) -> str:
    """A temperature written so that a wrong unit shows."""
    return f"{kelvin:g} K ({kelvin - CELSIUS_ZERO:.5g} C)"
