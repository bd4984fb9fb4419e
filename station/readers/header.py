"""Decide which column plays which role."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

from station.curves import FURTHER
from station.readers import asking
from station.readers.cells import is_blank, is_number
from station.readers.names import CONDITIONS, Name, understand, value_of
from station.readers.options import MAX_COLUMNS, Column, Reading
from station.readers.sheets import FirstRows, Row

TEXT_ROLES = ("device", "polarity", "direction", "lot", "wafer")
# Naming a column for a role rules out what the file's own names would have put in its place.
RIVALS = {"v_g": "v_gs", "v_d": "v_ds", "v_ds": "v_d", "v_b": "v_bs"}
GATES, SWEPT = ("v_g", "v_gs"), ("v_g", "v_gs", "v_d", "v_ds")
HEADS = "heads"  # in place of a column's name: the numbers that head the currents
SAMPLE_ROWS, KEPT_TABLES = 200, 3
NOT_A_VOLTAGE = re.compile(r"time|freq|index|temp", re.IGNORECASE)


@dataclass(frozen=True)
class Group:
    """The columns of one drain current: all of a long table, or a part of a wide one."""

    columns: dict[str, int]
    index: int | None
    conditions: dict[str, Any]


class Header:
    """A row of column names, and the first rows below it.

    `comments` are a further row about the columns. `aliases` are their other names.
    """

    def __init__(
        self,
        titles: Sequence[str],
        reading: Reading,
        place: str = "",
        rows: Sequence[Row] = (),
        *,
        comments: Sequence[str] = (),
        aliases: Sequence[str] = (),
    ) -> None:
        if len(titles) > MAX_COLUMNS:
            raise reading.error(f"a table may have at most {MAX_COLUMNS} columns.", place)
        self.titles, self.place, self._reading = list(titles), place, reading
        self._below, self._aliases = rows[:SAMPLE_ROWS], aliases
        self._x_axes = {
            k
            for k, title in enumerate(titles[:-1])
            if title.upper().endswith(" X") and titles[k + 1].upper() == title[:-1].upper() + "Y"
        }
        self._guess, self._used = "", set[str]()
        self.names = [self._understood(k) for k in range(len(titles))]
        for k, comment in enumerate(comments[: len(titles)]):
            self._add_comment(k, comment)
        if "curve" in self.titles:  # our own export
            for role in set(FURTHER) & set(self.titles):
                self.assign(role, [self.titles.index(role)])
        self._obey_user()
        self._find_swept()

    def find(self, wanted: str) -> list[int]:
        """The column of this number, or those with this name, with or without unit and index."""
        key = wanted.strip().casefold()
        if key.isdecimal() and len(key) < 9 and 0 < int(key) <= len(self.titles):
            return [int(key) - 1]
        for names in self._spellings:
            if found := [k for k, name in enumerate(names) if name == key]:
                return [k for k in found if k not in self._x_axes] or found
        return []

    def assign(self, role: str, chosen: Sequence[int]) -> None:
        """Give a role to these columns, and to no other."""
        taken = set(chosen)
        for k, name in enumerate(self.names):
            if k in taken:
                self.names[k] = name._replace(role=role, rank=-1)
            elif name.role in (role, RIVALS.get(role)):
                self.names[k] = name._replace(role="")

    def name_the_swept(self, k: int, role: str) -> None:
        """The file says elsewhere what an unnamed column is."""
        if self.names[k].rank >= 0:
            self.names[k], self._guess = self.names[k]._replace(role=role), ""

    def check_options(self, elsewhere: Sequence[str] = ()) -> None:
        """A column that the user names must exist."""
        known = {*map(str.casefold, elsewhere), *self._used}
        for role, wanted in self._reading.options.named():
            if wanted.casefold() not in known and not self.find(wanted):
                raise self._reading.not_transfer(
                    f'there is no column "{wanted}" for {role}. {self._listing()}', self.place
                )

    def groups(self) -> list[Group]:
        """A group for each drain current. Blocks side by side keep their columns to themselves."""
        blocks = [block for block in self._blocks() if self._can_stand_alone(block)]
        blocks = blocks if len(blocks) > 1 else [list(range(len(self.titles)))]
        try:
            found = [group for block in blocks for group in self._groups_in(block)]
        finally:
            self._record()
        if self._guess:
            self._reading.note(self._guess)
        labels = [self._label(group.columns["i_d"], found) for group in found]
        for group, label in zip(found, labels, strict=True) if len(set(labels)) > 1 else ():
            group.conditions["device"] = label
        if (style := self.names[found[0].columns["i_d"]].style) in ("spice", "tcad"):
            for group in found:
                group.conditions["simulator"] = style
        return found

    def lacking(self, *roles: str) -> Exception:
        """The error for roles that no column is known to play."""
        self._record()
        text = asking.for_roles(roles, self.titles, self.names, self._rows, self._reading.options)
        return self._reading.not_transfer(text, self.place)

    def unexplained(self) -> list[str]:
        """The names of what the heads of the currents state, and we could not place."""
        currents = (name for name in self.names if name.role == "i_d")
        return list(dict.fromkeys(key for name in currents for key, _ in name.others if key))

    @cached_property
    def _rows(self) -> list[list[str]]:
        return [cells for _, cells in self._below]

    @cached_property
    def _spellings(self) -> list[list[str]]:
        whole = [title.casefold() for title in self.titles]
        bare = [title.lstrip("# ") for title in whole]
        return [
            whole,
            [alias.casefold() for alias in self._aliases],
            [re.sub(r"(\s+[(\[].*| [xy])$", "", title) for title in bare],
            [re.sub(r"\s*[(\[].*", "", title) for title in bare],
            [re.sub(r"^\w+ = \S+? ?m?v|\s*[(\[].*", "", title) for title in bare],
        ]

    def _understood(self, k: int) -> Name:
        if k in self._x_axes or k - 1 in self._x_axes:
            trace = understand(self.titles[k][:-2], simulated=True)
            if k in self._x_axes:
                return Name(conditions=trace.conditions, others=trace.others)
            return trace._replace(style=trace.style or "spice")
        name = understand(self.titles[k])
        if k < len(self._aliases):
            alias = understand(self._aliases[k])
            name = name._replace(unit=name.unit or alias.unit) if name.role else alias
        return name

    def _add_comment(self, k: int, comment: str) -> None:
        said, name = understand(comment), self.names[k]
        words = said.others or (("", comment),) * bool(comment and not said.conditions)
        self.names[k] = name._replace(
            conditions=name.conditions + said.conditions, others=name.others + words
        )

    def _obey_user(self) -> None:
        chosen: dict[str, list[int]] = defaultdict(list)
        for role, wanted in self._reading.options.named():
            if found := self.find(wanted):
                chosen[role] += found
            elif role.startswith("v_") or role in CONDITIONS:
                self._read_from_heads(role, wanted.casefold())
        for role, found in chosen.items():
            self.assign(role, found)

    def _read_from_heads(self, role: str, wanted: str) -> None:
        for k, name in enumerate(self.names):
            own = [text for key, text in name.others if key.casefold() == wanted]
            if wanted == HEADS and is_number(self.titles[k]):
                own, name = [self.titles[k]], Name("i_d")
            if own and (value := value_of(role, own[0], simulated=bool(name.style))) is not None:
                others = tuple(pair for pair in name.others if pair[0].casefold() != wanted)
                self.names[k] = name._replace(
                    conditions=(*name.conditions, (role, value)), others=others
                )
                self._used.add(wanted)

    def _find_swept(self) -> None:
        """A simulator may leave unnamed what it sweeps. A gate node says more than a source."""
        names = self.names
        gates = [k for k, name in enumerate(names) if name.role in GATES]
        if gates[1:] and gates[0] == 0 and names[0].rank >= 0 and names[gates[1]].style == "node":
            names[0] = names[0]._replace(role="")
        currents = [k for k, name in enumerate(names) if name.role == "i_d"]
        if gates or not any(names[k].style == "spice" or k - 1 in self._x_axes for k in currents):
            return
        unnamed = [k - 1 for k in currents if k - 1 in self._x_axes]
        unnamed = (
            unnamed or [k for k, title in enumerate(self.titles) if "sweep" in title.lower()][:1]
        )
        for k in unnamed or [0]:
            if not names[k].role and not (
                k == 0 and not unnamed and NOT_A_VOLTAGE.match(self.titles[0])
            ):
                stepped = {role for role, _ in names[k].conditions}
                names[k] = names[k]._replace(role="v_ds" if stepped & set(GATES) else "v_g")
                if names[k].role == "v_g":
                    self._guess = "it does not name what is swept, which is taken to be the gate."

    def _cells(self, k: int) -> list[str]:
        return [cells[k] for cells in self._rows if k < len(cells) and not is_blank(cells[k])]

    def _blocks(self) -> list[list[int]]:
        parts = groupby(range(len(self.titles)), lambda k: bool(self.titles[k] or self._cells(k)))
        return [list(block) for filled, block in parts if filled]

    def _can_stand_alone(self, block: Sequence[int]) -> bool:
        roles = {self.names[k].role for k in block}
        return "i_d" in roles and bool(roles & set(SWEPT))

    def _groups_in(self, block: Sequence[int]) -> list[Group]:
        shared = self._captions(block)
        by_role: dict[str, list[int]] = defaultdict(list)
        for k in block:
            by_role[self.names[k].role].append(k)
        by_role.pop("", None)
        for role, found in by_role.items():
            best = min(self.names[k].rank for k in found)
            by_role[role] = [k for k in found if self.names[k].rank == best]
        currents = by_role.pop("i_d", [])
        has_gate = set(GATES) & {*by_role, *(r for n in self.names for r, _ in n.conditions)}
        if not currents or not (has_gate or {"v_d", "v_ds"} & set(by_role)):
            raise self.lacking(*["v_g"] * (not has_gate), *["i_d"] * (not currents))
        tags = {_tag(self.names[k]) for k in currents}
        chosen = self.names[currents[0]].rank < 0 and "i_d" in self._reading.options.columns
        if len({self.titles[k].casefold() for k in currents}) > len(tags) and not chosen:
            raise self._ambiguous("i_d", currents)
        by_tag: dict[tuple[str, Any], list[int]] = defaultdict(list)
        for role, found in by_role.items():
            for k in found:
                by_tag[role, _tag(self.names[k])].append(k)
        groups = [self._group(n, currents, by_role, by_tag) for n in range(len(currents))]
        return [Group(g.columns, g.index, shared | g.conditions) for g in groups]

    def _captions(self, block: Sequence[int]) -> dict[str, float]:
        """A head that stands over text is about its whole block, as are its unit and biases."""
        currents = [k for k in block if self.names[k].role == "i_d"]
        wordy = [
            k for k in currents if currents[1:] and self.names[k].rank >= 0 and self._is_caption(k)
        ]
        shared: dict[str, float] = {}
        for k in wordy if len(wordy) < len(currents) else ():
            caption, self.names[k] = self.names[k], Name()
            shared |= dict(caption.conditions)
            for own in (n for n in currents if self.names[n].role and not self.names[n].unit):
                self.names[own] = self.names[own]._replace(unit=caption.unit)
        return shared

    def _is_caption(self, k: int) -> bool:
        if isinstance(self._below, FirstRows) or any(
            map(is_number, self._rows[0][k : k + 1] if self._rows else "0")
        ):
            return False
        return bool(cells := self._cells(k)) and not any(map(is_number, cells))

    def _group(
        self,
        number: int,
        currents: list[int],
        by_role: dict[str, list[int]],
        by_tag: dict[tuple[str, Any], list[int]],
    ) -> Group:
        own = self.names[currents[number]]
        columns = {"i_d": currents[number]}
        for role, found in by_role.items():
            alike, shared = by_tag[role, _tag(own)], by_tag[role, _tag(Name())]
            if len(alike) == 1:
                columns[role] = alike[0]
            elif len(found) == len(currents) > 1:
                columns[role] = found[number]
            elif len(found) == 1 and role in GATES:
                columns[role] = found[0]
            elif len({self.titles[k].casefold() for k in alike or shared}) == 1:
                columns[role] = (alike or shared)[0]
            elif (alike or shared) and role.startswith("v_"):
                raise self._ambiguous(role, alike or shared)
        return Group(columns, own.step, dict(own.conditions))

    def _label(self, k: int, groups: Sequence[Group]) -> str:
        """What tells a current from the others, where its conditions do not."""
        name = self.names[k]
        if name.others:
            return " ".join(f"{key}={text}" if key else text for key, text in name.others)
        several = len(groups) > 1 and not isinstance(
            self._reading.options.columns.get("i_d", ""), str
        )
        title = f"column {k + 1}" if self.titles[k] == str(k + 1) else self.titles[k]
        return title * (several and not name.conditions)

    def _ambiguous(self, role: str, found: Sequence[int]) -> Exception:
        role = {"v_gs": "v_g", "v_bs": "v_b"}.get(role, role)
        text = asking.for_a_choice(role, found, self.titles, self._rows)
        return self._reading.error(text, self.place)

    def _listing(self) -> str:
        self._record()
        return asking.listing(self.titles, self._rows)

    def _record(self) -> None:
        tables = self._reading.tables
        known = ([column.title for column in table] for table in tables)
        if len(tables) < KEPT_TABLES and self.titles not in known:
            first = [cells for _, cells in self._below[: asking.FIRST]]
            best: dict[str, int] = {}
            for name in self.names:
                best[name.role] = min(name.rank, best.get(name.role, name.rank))
            tables.append(
                [
                    Column(
                        title,
                        n.role * (n.rank == best[n.role]),
                        n.unit,
                        asking.first_values(first, k),
                    )
                    for k, (title, n) in enumerate(zip(self.titles, self.names, strict=True))
                ]
            )


def _tag(name: Name) -> tuple[Any, ...]:
    return name.step, name.conditions, name.others
