"""Values as people write them: `10 um`, `100nA`, `27 C`."""

import math
import re

CELSIUS_ZERO = 273.15
# The units that people read some parameters in, and the factor from SI.
FAMILIAR = {
    "m2/Vs": ("cm2/Vs", 1e4),
    "V/decade": ("mV/decade", 1e3),
    "ohm m": ("ohm cm", 1e2),
    "V m": ("mV um", 1e9),
}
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


def parse_in(text: str, unit: str) -> float:
    """The same, for a unit that has a familiar form too."""
    familiar, factor = FAMILIAR.get(unit, (unit, 1))
    bare = text.strip().replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    bare = re.sub(r"/dec$", "/decade", bare)
    if factor != 1 and bare.endswith(familiar):
        return parse_quantity(bare.removesuffix(familiar), "") / factor
    return parse_quantity(bare, unit)


def parse_difference(text: str) -> float:
    """A difference of temperatures, which is the same in kelvin and in Celsius."""
    return parse_quantity(_CELSIUS.sub("", text.strip()), "K")


def both_scales(kelvin: float) -> str:
    """A temperature written so that a wrong unit shows."""
    return f"{kelvin:g} K ({kelvin - CELSIUS_ZERO:.5g} C)"


def readable(value: float, unit: str, digits: int = 3) -> str:
    """With a prefix, or in the familiar unit."""
    from quantiphy import Quantity

    if unit in ("V", "A", "S"):
        return str(Quantity(value, unit).render(prec=digits - 1))
    unit, factor = ("mV/V", 1e3) if unit == "V/V" else FAMILIAR.get(unit, (unit, 1))
    return f"{float(f'{value * factor:.{digits}g}'):g} {unit}".strip()


def to_its_error(value: float, sigma: float) -> str:
    """Down to the second digit of its error, or with five digits if it has none."""
    if not math.isfinite(value):
        return "\N{EN DASH}"
    if not (math.isfinite(sigma) and sigma > 0):
        return f"{value:.5g}"
    last = math.floor(math.log10(sigma)) - 1
    first = math.floor(math.log10(max(abs(value), sigma)))
    if -3 <= first < 5:
        return f"{value:.{min(max(-last, 0), 7)}f}"
    return f"{value:.{min(first - last, 6)}e}"


def age_in_words(stress_time: float | None, recovery_time: float) -> str:
    """For a legend."""
    if recovery_time:
        return f"{float(f'{recovery_time:.3g}'):g} s of recovery"
    return f"{float(f'{stress_time:.3g}'):g} s" if stress_time else "fresh"
