"""The SMUs of the 4155 and the 4156, and those of their 41501 expander."""

from drivers.meters.smu_kinds import HIGH_POWER, MEDIUM_POWER, Smu, decades

BUILT_IN = (1, 2, 3, 4)
IN_EXPANDER = (5, 6)  # a high-power SMU has only one of these numbers
HRSMU = Smu(MEDIUM_POWER, decades(1e-11, 0.1))
MPSMU = Smu(MEDIUM_POWER, decades(1e-9, 0.1))
HPSMU = Smu(HIGH_POWER, decades(1e-9, 1))
MAINFRAMES = {
    f"{number}{generation}": smu
    for number, smu in (("4155", MPSMU), ("4156", HRSMU))
    for generation in "ABC"
}
EXPANDERS = {"none": None, "mpsmu": MPSMU, "hpsmu": HPSMU}
