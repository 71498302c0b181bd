"""A layout as LaTeX floats that fit the page."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

from tsjax.report.markup import Cell, latex_cell, latex_text
from tsjax.report.paper.layout import DAGGER, Layout, Span

# A float is shrunk to the page, so beyond so many characters across or rows down it is split.
_MOST_WIDTH, _MOST_ROWS = 110, 48
_NARROW = 45
"""So many characters fit one column of a page that has two."""
_FIT = (
    r"\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi",
    r"\ifdim\dimexpr\ht0+\dp0>0.75\textheight\sbox0{\resizebox*{!}{0.75\textheight}{\usebox0}}\fi",
    r"\usebox0",
)
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_SYMBOLS = {DAGGER: r"$^\dagger$"} | {
    letter: f"$\\{name}$"
    for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)
}
_LATIN = set("àáâäãåçèéêëìíîïñòóôöõøùúûüýÿæœčćěłńřśšžźżőű")
_PRINTABLE = _LATIN | {letter.upper() for letter in _LATIN} | set("ß°µ²³€£")
"""The characters beyond ASCII that pdfLaTeX prints without a package."""


def floats(layout: Layout, label: str) -> str:
    """Give one float, or several if one would have to be shrunk beyond reading."""
    rows = [row for block in layout.blocks for row in block]
    places = iter(range(len(layout.stubs), len(rows[0])))
    columns = [[next(places) for _ in span.headings] for span in layout.spans]
    sizes = [max(len(c.text) + len(c.std) for c in cells) + 1 for cells in zip(*rows, strict=True)]
    widths = [sum(sizes[place] for place in own) for own in columns]
    stubs = range(len(layout.stubs))
    lines = [r"% Needs \usepackage{booktabs} and \usepackage{graphicx}."]
    caption = rf"\caption{{{_text(layout.caption)}}}"
    name = "tab:" + re.sub(r"[^A-Za-z0-9]+", "-", label)
    caption += rf"\label{{{name}}}"
    for across in _batches(widths, _MOST_WIDTH):
        shown = [*stubs, *(place for own in columns[across] for place in own)]
        kind = "table*" if sum(sizes[place] for place in shown) > _NARROW else "table"
        for down in _batches([len(block) for block in layout.blocks], _MOST_ROWS):
            blocks = [[[row[i] for i in shown] for row in block] for block in layout.blocks[down]]
            lines += [rf"\begin{{{kind}}}[tp]", r"\centering", caption, r"\vspace{4pt}"]
            lines += [r"\small\setlength{\tabcolsep}{3pt}", r"\sbox0{%"]
            lines += [*_tabular(layout._replace(spans=layout.spans[across], blocks=blocks)), "}"]
            lines += [*_FIT, rf"\end{{{kind}}}"]
            caption = rf"\caption{{Table~\ref{{{name}}}, continued.}}"
    return "\n".join([*lines, ""])


def _batches(sizes: Sequence[int], most: int) -> Iterator[slice]:
    """Split items into batches of as many each, whose sizes add up to about `most` at most."""
    step = math.ceil(len(sizes) / math.ceil(sum(sizes) / most))
    return (slice(start, start + step) for start in range(0, len(sizes), step))


def _tabular(layout: Layout) -> Iterator[str]:
    stubs, spans = len(layout.stubs), layout.spans
    headings = [heading for span in spans for heading in span.headings]
    is_spanned = any(span.title for span in spans)
    yield rf"\begin{{tabular}}{{{'l' * stubs}{('c' if is_spanned else 'r') * len(headings)}}}"
    yield r"\toprule"
    if is_spanned:
        yield from _spanning(stubs, spans)
    yield _line([_text(heading) for heading in (*layout.stubs, *headings)])
    for block in layout.blocks:
        yield r"\midrule"
        for place, row in enumerate(block):
            repeats = place and row[0] == block[0][0]
            cells = [Cell("") if repeats else row[0], *row[1:]]
            yield _line([_signed(latex_cell(cell, _text)) for cell in cells])
    yield r"\bottomrule"
    yield r"\end{tabular}%"


def _spanning(stubs: int, spans: Sequence[Span]) -> Iterator[str]:
    remarks = [rf"\scriptsize {_text(span.remark)}" if span.remark else "" for span in spans]
    for texts in filter(any, ([_text(span.title) for span in spans], remarks)):
        cells = (
            rf"\multicolumn{{{len(span.headings)}}}{{c}}{{{text}}}"
            for span, text in zip(spans, texts, strict=True)
        )
        yield _line([*[""] * stubs, *cells])
    rules, last = "", stubs
    for span in spans:
        rules += rf"\cmidrule(lr){{{last + 1}-{(last := last + len(span.headings))}}}"
    yield rules


def _line(cells: Sequence[str]) -> str:
    # Without the braces, a rule would read a bracket at the start of the next line as its option.
    return re.sub(r"^\(", "{(}", " & ".join(cells)) + r" \\"


def _signed(text: str) -> str:
    return re.sub(r"^-(?=[\d.]+\\%$)", "$-$", text)


def _text(text: str) -> str:
    """Escape a text. pdfLaTeX gets the code point of a character that would stop it."""

    def spelt(match: re.Match[str]) -> str:
        if (character := match[0]) in _PRINTABLE:
            return character
        either = rf"{{\ifdefined\Umathcode {character}\else[U+{ord(character):04X}]\fi}}"
        return _SYMBOLS.get(character, either)

    return re.sub(r"[^\x00-\x7f]", spelt, latex_text(unicodedata.normalize("NFC", text)))
