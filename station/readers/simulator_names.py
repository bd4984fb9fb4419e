"""The names that circuit and device simulators give to their traces."""

import re
from typing import NamedTuple

_TERMINALS = {
    "g": "g|(?:top|front)?gate",
    "d": "d|drain",
    "s": "s|source|src",
    "b": "b|body|bulk|sub|subs|substrate|well",
}
_NODE = {k: re.compile(rf"v?[np]?(?:{words})(s?)\d?") for k, words in _TERMINALS.items()}
_WRAPPED = re.compile(r"-(.+)|-1\*(.+)|(?:abs|mag)\((.+)\)")
_DEVICE = r"[mxjz](?:[\w:.]*[\d:][\w:.]*|\w\w+)"
# A current at a terminal of a device: LTspice's, ngspice's and Spectre's forms.
_AT_DEVICE = [
    re.compile(pattern)
    for pattern in (
        rf"i(?P<at>[dgsb])\({_DEVICE}\)",
        r"ix\([\w:.]+:(?P<at>\w+)\)",
        r"(?:i\()?@[^\[]+\[i(?P<at>[dgsb]|ds)\]\)?",
        r"(?:\w+\(\"?)?(?:/[\w<>]+)+/(?P<at>[dgsb])(?:\".*|\))?",
        r"[\w.]+:i?(?P<at>[dgsb]|ds)",
        r"i\(i(?P<at>d|ds)\)",
    )
]
_IN_SOURCE = re.compile(r"i\((v[\w.]*)\)|(v[\w.]*)#branch")
_CONTACT = re.compile(r"(.+?)[ _](outervoltage|innervoltage|totalcurrent)(?:\s*\((.*)\))?")


class Trace(NamedTuple):
    """`style` is "spice", "node" for a node's voltage, or "tcad". The role may be unknown."""

    role: str
    rank: int
    style: str
    dataset: str = ""


def trace_named(text: str) -> Trace | None:
    """None unless only a simulator would write this name."""
    name, rank = text.lower(), 0
    if contact := _CONTACT.fullmatch(name):
        words = re.findall("[a-z]+", contact[1])
        at = next(filter(None, map(_terminal, reversed(words))), "")[:1]
        role = (
            {"d": "i_d", "g": "i_g"}.get(at, "")
            if "current" in contact[2]
            else f"v_{at}" * bool(at)
        )
        rank = 2 * (contact[2] == "innervoltage") + ("back" in contact[1])
        return Trace(role, rank, "tcad", text[slice(*contact.span(3))] if contact[3] else "")
    if "sweep" in name and re.fullmatch(r"(?:v\()?v[-_]sweep\)?", name):
        return Trace("", 0, "spice")
    while wrapped := _WRAPPED.fullmatch(name):
        name, rank = wrapped[wrapped.lastindex or 0], 1
    for pattern in _AT_DEVICE:
        if found := pattern.fullmatch(name):
            return _current(found["at"], rank)
    if (source := _IN_SOURCE.fullmatch(name)) and source[1] != "v":
        return _current(source[1] or source[2], 3 - rank)
    nodes = re.fullmatch(r"v\(([\w./:]+)(?:,\s*([\w./:]+))?\)", name)
    if nodes and not rank and (at := _terminal(nodes[1])):
        against = _terminal(nodes[2]) if nodes[2] else ""
        known = not nodes[2] or (against == "s" and len(at) == 1 and at != "s")
        return Trace(f"v_{at}{against}" * known, 0, "node")
    return None


def _current(where: str, rank: int) -> Trace:
    return Trace({"d": "i_d", "g": "i_g"}.get(_terminal(where)[:1], ""), rank, "spice")


def _terminal(node: str) -> str:
    """Such as "d", or "ds" for one that is named as a difference."""
    bare = re.sub(r".*[/:.]|_", "", node).removeprefix("back")
    for letter, pattern in _NODE.items():
        if (found := pattern.fullmatch(bare)) and not (letter == "s" and found[1]):
            return letter + found[1]
    return ""
