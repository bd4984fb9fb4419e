"""The results of wafers as STDF V4: a part for each die, and another for each of its retests."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from station.analysis import limits
from station.analysis.binning import BINS
from station.analysis.catalogue import CATALOGUE
from station.analysis.statistics import pooled_bias
from station.analysis.thresholds import counted
from station.errors import InputError
from station.lots.lot import DIE, SERIES, Lot, Wafer, at_one_age
from station.runs import bins_after
from station.version import VERSION
from station.writers.files import replacing

MAKER = "vt-station"
LONGEST_TEXT, LARGEST_INDEX = 255, 32767
SITE = {"HEAD_NUM": 1, "SITE_NUM": 1}
TOTAL = {"HEAD_NUM": 255, "SITE_NUM": 255}
FIRST_LIMIT_BIN = 100  # soft bins from here are the limits: low and then high for each
NO_RESULT, UNRELIABLE, NO_VERDICT, TEST_FAILED = 0x02, 0x04, 0x40, 0x80  # TEST_FLG
EQUAL_PASSES, OUTSIDE = 0xC0, {"high": 0x08, "low": 0x10}  # PARM_FLG
NO_SPECS, NO_LOW, NO_HIGH = 0x0E, 0x40, 0x80  # OPT_FLAG
REPLACES_DIE, PART_FAILED = 0x02, 0x08  # PART_FLG

Record = tuple[str, Mapping[str, Any]]


def write(lot: Lot, path: Path) -> None:
    """The wafers must be of one lot and one recipe."""
    from Semi_ATE import STDF

    _check(lot)
    inputs = [wafer.source for wafer in lot.wafers]
    mark = r"(?s)\A\x02\x00\x00\x0a\x02\x04.{0,1000}" + MAKER
    with replacing(path, mark, inputs) as draft, draft.open("wb") as stream:
        for kind, fields in _Records(lot):
            record = getattr(STDF, kind)("V4", "<")
            for name, value in fields.items():
                record.set_value(name, _text(value) if isinstance(value, str) else value)
            stream.write(record.__repr__())  # the library's way to give bytes


def _check(lot: Lot) -> None:
    sources = {w.source for w in lot.wafers if "wafer" in w.recipe and len(w.run.bins)}
    for source in {*lot.every_value["source"], *(w.source for w in lot.wafers)} - sources:
        raise InputError(
            f"{source or 'A curve'}: STDF holds the dies of a wafer, so it takes a run with a "
            "[wafer] and a finished sweep. `summary` makes a table of anything."
        )
    if lot.cautions or len({wafer.lot for wafer in lot.wafers}) != 1:
        causes = lot.cautions[0].partition(". ")[0] if lot.cautions else "These are of several"
        raise InputError(
            f"An STDF file holds one lot and one recipe, and each wafer once. {causes}. "
            "Export them one by one."
        )
    if lot.bins[DIE].abs().to_numpy().max() > LARGEST_INDEX:
        raise InputError(f"STDF holds die indices up to {LARGEST_INDEX}. Use `summary`.")


def _text(text: str) -> str:
    """The library would cut it or blank its letters, without a word."""
    if not (text.isascii() and text.isprintable()) or len(text) > LONGEST_TEXT:
        raise InputError(
            f'STDF cannot hold "{text}": its names have at most {LONGEST_TEXT} ASCII characters. '
            "Use such names for the lot, the wafer and the devices, or `summary` for these."
        )
    return text


def _local(stamp: str) -> int:
    """STDF counts seconds on the local clock."""
    moment = datetime.fromisoformat(stamp).astimezone()
    offset = moment.utcoffset()
    return int(moment.timestamp() + (offset.total_seconds() if offset else 0))


class _Records:
    """A test is a parameter of a device at a bias. A die's parts hold all that counted then."""

    def __init__(self, lot: Lot) -> None:
        self._lot, self._recipe = lot, lot.wafers[0].recipe
        values = at_one_age(lot.every_value).assign(verdict="", test=0)
        for limit in self._recipe["limits"]:
            judged = limits.judge(limit, values)
            rank = values.loc[judged.index, "verdict"].map(_rank)
            worse = judged[judged["bin"].map(_rank) > rank]
            values.loc[worse.index, "verdict"] = worse["bin"]
        same = pooled_bias(values)
        values["test"] = same.groupby(SERIES, dropna=False).ngroup() + 1
        tests = same.assign(test=values["test"]).groupby("test")
        self._tests = {int(str(number)): self._test(rows) for number, rows in tests}
        self._values = values
        self._counts: dict[str, Counter[Any]] = {
            name: Counter() for name in ("hard", "soft", "run", "failed", "parts")
        }

    def __iter__(self) -> Iterator[Record]:
        times, wafer = self._values["time"], self._recipe["wafer"]
        start, simulated = _local(times.min()), self._lot.wafers[0].run.simulated
        yield "FAR", {"CPU_TYPE": 2, "STDF_VER": 4}
        yield "MIR", {
            "SETUP_T": start, "START_T": start, "STAT_NUM": 1, "LOT_ID": wafer.get("lot", ""),
            "PART_TYP": "", "NODE_NAM": "", "TSTR_TYP": "simulated" if simulated else MAKER,
            "JOB_NAM": "", "EXEC_TYP": MAKER, "EXEC_VER": VERSION,
        }  # fmt: skip
        yield "WCR", _layout(wafer)
        for each in self._lot.wafers:
            yield from self._wafer(each)
        yield from self._totals()
        yield "MRR", {"FINISH_T": _local(times.max())}

    def _test(self, rows: pd.DataFrame) -> dict[str, Any]:
        first, applying = rows.iloc[0], self._lot.limits_on(rows)
        low, high = limits.tightest(applying)
        of_size = any(map(limits.is_of_size, applying))
        words = [first["device"], f"|{first['parameter']}|" if of_size else first["parameter"]]
        words += [first["method"], first["direction"] * (first["direction"] != "forward")]
        words += [f"{n}={first[n]:g}" for n in limits.CONDITIONS if not math.isnan(first[n])]
        return {
            "TEST_TXT": " ".join(filter(None, words)),
            "ALARM_ID": "",
            "OPT_FLAG": NO_SPECS | NO_LOW * math.isinf(low) | NO_HIGH * math.isinf(high),
            **dict.fromkeys(("RES_SCAL", "LLM_SCAL", "HLM_SCAL"), 0),
            "LO_LIMIT": float(low) if math.isfinite(low) else 0.0,
            "HI_LIMIT": float(high) if math.isfinite(high) else 0.0,
            "UNITS": CATALOGUE[first["parameter"]].unit,
        }

    def _wafer(self, wafer: Wafer) -> Iterator[Record]:
        values, parts = self._values[self._values["source"] == wafer.source], Counter[str]()
        name = {"HEAD_NUM": 1, "SITE_GRP": 255, "WAFER_ID": wafer.recipe["wafer"].get("id", "")}
        yield "WIR", {**name, "START_T": _local(values["time"].min())}
        for number in sorted({0, *values["retest"]}):
            known = counted(values[values["retest"] <= number]).groupby(DIE)
            for die, bins in bins_after(wafer.run, number).groupby(DIE, sort=False):
                if (bins["retest"] == number).any():
                    own = known.get_group(die) if die in known.indices else values[:0]
                    yield from self._part(bins, own, retest=number > 0)
                    parts.update(PART_CNT=1, RTST_CNT=int(number > 0))
        final = wafer.run.bins.drop_duplicates(DIE)
        parts["GOOD_CNT"] = int((final["die_bin"] == "pass").sum())
        for _, bins in wafer.run.bins.groupby(DIE):
            hard, soft = self._bins_of(bins)
            self._counts["hard"][hard] += 1
            self._counts["soft"][soft] += 1
        self._counts["parts"].update(parts)
        yield "WRR", {**name, "FINISH_T": _local(values["time"].max()), **parts}

    def _part(self, bins: pd.DataFrame, values: pd.DataFrame, *, retest: bool) -> Iterator[Record]:
        yield "PIR", SITE
        row: Any
        for row in values.sort_values("test").itertuples():
            test, known = self._tests[row.test], not math.isnan(row.value)
            failed = row.verdict not in ("", "pass")
            doubted = row.status == "suspect" and row.verdict != "pass"
            flags = NO_RESULT * (not known) | UNRELIABLE * doubted
            flags |= NO_VERDICT * (not row.verdict) | TEST_FAILED * failed
            value = abs(row.value) if f"|{row.parameter}|" in test["TEST_TXT"] else row.value
            self._counts["run"][row.test] += 1
            self._counts["failed"][row.test] += failed
            yield "PTR", {
                **SITE, "TEST_NUM": row.test, "TEST_FLG": int(flags), **test,
                "PARM_FLG": EQUAL_PASSES | OUTSIDE.get(row.verdict, 0),
                "RESULT": float(value) if known else 0.0,
            }  # fmt: skip
        (hard, _), (soft, _) = self._bins_of(bins)
        x, y = (int(bins[name].iloc[0]) for name in DIE)
        yield "PRR", {
            **SITE, "PART_FLG": REPLACES_DIE * retest | PART_FAILED * (hard != 1),
            "NUM_TEST": len(values), "HARD_BIN": hard, "SOFT_BIN": soft,
            "X_COORD": x, "Y_COORD": y, "TEST_T": 0, "PART_ID": f"{x},{y}",
        }  # fmt: skip

    def _bins_of(self, bins: pd.DataFrame) -> tuple[tuple[int, str], tuple[int, str]]:
        """A die's hard and soft bin, each as a number and a name."""
        name = bins["die_bin"].iloc[0]
        hard = BINS.index(name) + 1, name
        worst = bins[bins["bin"] == name]
        for k, limit in enumerate(self._recipe["limits"] if name in OUTSIDE else ()):
            named = worst.loc[worst["device"] == limit["device"], "failed_limit"]
            if any(limits.name_of(limit) in text.split("; ") for text in named):
                number = FIRST_LIMIT_BIN + 2 * k + (name == "high")
                return hard, (number, f"{name}: {limit['device']} {limits.name_of(limit)}")
        return hard, hard

    def _totals(self) -> Iterator[Record]:
        for kind, counts in (("H", self._counts["hard"]), ("S", self._counts["soft"])):
            for (number, name), count in sorted(counts.items()):
                fields = {"NUM": number, "CNT": count, "PF": "FP"[number == 1], "NAM": name}
                yield f"{kind}BR", TOTAL | {f"{kind}BIN_{k}": v for k, v in fields.items()}
        yield "PCR", TOTAL | dict(self._counts["parts"])
        for number, test in self._tests.items():
            yield "TSR", {
                **TOTAL, "TEST_TYP": "P", "TEST_NUM": number, "TEST_NAM": test["TEST_TXT"],
                "EXEC_CNT": self._counts["run"][number], "ALRM_CNT": 0,
                "FAIL_CNT": self._counts["failed"][number],
            }  # fmt: skip


def _rank(verdict: str) -> int:
    return BINS.index(verdict) if verdict else -1


def _layout(wafer: Mapping[str, Any]) -> dict[str, Any]:
    sides = {"WF_FLAT": "notch", "POS_X": "x_direction", "POS_Y": "y_direction"}
    usual = {"notch": " ", "x_direction": "right", "y_direction": "up"}
    return {field: wafer.get(key, usual[key])[0].upper() for field, key in sides.items()}
