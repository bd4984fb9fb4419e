"""Colours that stay apart for colour-blind readers (Okabe and Ito), for figures and the window."""

SERIES = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")

BIN_COLOURS = {
    "pass": "#BFE3F5",
    "incomplete": "#DDDDDD",
    "suspect": "#F0E442",
    "low": "#009E73",
    "high": "#E69F00",
    "no_value": "#CC79A7",
    "open": "#555555",
    "short": "#D55E00",
    "breakdown": "#0072B2",
}
BIN_LETTERS = {"suspect": "?", "low": "L", "high": "H", "no_value": "N", "open": "O", "short": "S",
               "breakdown": "B", "incomplete": "I"}  # fmt: skip


def colour(number: int) -> str:
    """The colour of a series."""
    return SERIES[number % len(SERIES)]
