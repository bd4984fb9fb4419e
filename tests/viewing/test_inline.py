"""A figure in a page says what it says when it is saved."""

from xml.etree import ElementTree

from matplotlib.figure import Figure

from station.report.inline import inline


def test_symbols_and_powers_are_set_and_other_text_stays_text():
    axis = Figure().subplots()
    axis.semilogy([0, 1], [1e-12, 1e-3])
    axis.set_yticks([1e-10, 1e-5])
    axis.set(xlabel=r"$V_\mathrm{GS}$ at $I_\mathrm{D}$ = 1 nA", title="<script>&</script>")
    svg = ElementTree.fromstring(inline(axis.figure))
    texts = ["".join(text.itertext()) for text in svg.iter("{http://www.w3.org/2000/svg}text")]
    assert {"VGS at ID = 1 nA", "10⁻¹⁰", "<script>&</script>"} <= set(texts)
    lowered = [span.text for span in svg.iter() if span.get("font-size") == "70%"]
    assert lowered == ["GS", "D"]
