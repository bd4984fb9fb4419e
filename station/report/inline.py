"""A figure as SVG for a page. The browser sets the symbols, many times faster than matplotlib."""

import io
import re

import matplotlib as mpl
from markupsafe import Markup
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatterSciNotation

# Characters of no width stand around a subscript until the SVG is written.
OPEN, CLOSE = "\N{INVISIBLE SEPARATOR}", "\N{INVISIBLE TIMES}"
SYMBOL = re.compile(r"(?<!\\)\$(\|?)([VI])_\\mathrm\{([A-Z]+)\}(\|?)\$")
MARKED = re.compile(f"([VI]){OPEN}([A-Z]+){CLOSE}([^<{OPEN}]*?)(?=<|[VI]{OPEN})")
SPANS = (
    r'<tspan font-style="italic">\1</tspan><tspan font-size="70%" dy="2">\2</tspan>'
    r'<tspan dy="-2">\3</tspan>'
)
POWER = re.compile(r"\$\\mathdefault\{(.*?)10\^\{(-?\d+)\}\}\$")
RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _Powers(LogFormatterSciNotation):
    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        if not (found := POWER.fullmatch(label)):
            return label
        factor = found[1].replace(r"\times", "\N{MULTIPLICATION SIGN}")
        return f"{factor}10{found[2].translate(RAISED)}"


def inline(figure: Figure) -> Markup:
    """The figure is of no other use afterwards. matplotlib escapes the text that it draws."""
    texts: list[Text] = []
    for axes in figure.axes:
        legend = axes.get_legend()
        texts += [child for child in axes.get_children() if isinstance(child, Text)]
        texts += [*legend.get_texts(), legend.get_title()] if legend else []
        for axis in (axes.xaxis, axes.yaxis):
            texts.append(axis.label)
            if type(axis.get_major_formatter()) is LogFormatterSciNotation:
                axis.set_major_formatter(_Powers())
            if type(axis.get_minor_formatter()) is LogFormatterSciNotation:
                axis.set_minor_formatter(_Powers())
    for text in texts:
        text.set_text(SYMBOL.sub(rf"\1\2{OPEN}\3{CLOSE}\4", text.get_text()))
    stream = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        # The canvas lays out and draws once, where `savefig` would draw twice.
        canvas = FigureCanvasSVG(figure)
        canvas.print_svg(stream, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = MARKED.sub(SPANS, stream.getvalue())
    return Markup(svg[svg.index("<svg") :].replace('" target="_blank">', '">'))
