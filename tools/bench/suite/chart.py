"""The chart: a panel of bars for each load, on a scale of its own that starts at zero."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

from .figures import Bar, show

WIDTH = 760
MARGIN = 20
BARS_LEFT = 290
BARS_WIDTH = 380
ROW_HEIGHT = 22
BAR_HEIGHT = 16
TEXT_DROP = 4  # from a row's middle to its text's baseline
GAP = 8

OURS = "#1a66c2"
THEIRS = "#b4bcc6"
TEXT = "#1f2328"
FAINT_TEXT = "#59636e"

CAPTION = "Longer is better. A bar is the median; its line runs from the slowest round to the best."


@dataclass(frozen=True)
class Panel:
    title: str
    unit: str
    bars: Sequence[Bar]


def text(x: float, y: float, words: str, anchor: str = "start", bold: bool = False,
         colour: str = TEXT) -> str:
    return (f'<text x="{x:.1f}" y="{y + TEXT_DROP}" text-anchor="{anchor}" fill="{colour}" '
            f'font-weight="{"bold" if bold else "normal"}">{escape(words)}</text>')


def draw_bar(bar: Bar, y: float, scale: float) -> Iterator[str]:
    middle = statistics.median(bar.values)
    low, high = (BARS_LEFT + value * scale for value in (min(bar.values), max(bar.values)))
    yield text(BARS_LEFT - GAP, y, bar.label, anchor="end", bold=bar.is_ours)
    yield (f'<rect x="{BARS_LEFT}" y="{y - BAR_HEIGHT / 2}" width="{middle * scale:.1f}" '
           f'height="{BAR_HEIGHT}" fill="{OURS if bar.is_ours else THEIRS}"/>')
    yield f'<path d="M{low:.1f} {y}H{high:.1f}" stroke="{TEXT}" stroke-width="1.5"/>'
    yield text(high + GAP, y, show(middle), bold=bar.is_ours)


def draw_panel(panel: Panel, y: float) -> Iterator[str]:
    yield text(MARGIN, y, panel.title, bold=True)
    yield text(WIDTH - MARGIN, y, panel.unit, anchor="end", colour=FAINT_TEXT)
    scale = BARS_WIDTH / (max(max(bar.values) for bar in panel.bars) or 1)
    for row, bar in enumerate(panel.bars, start=1):
        yield from draw_bar(bar, y + row * ROW_HEIGHT, scale)


def draw(panels: Sequence[Panel]) -> str:
    shapes: list[str] = []
    y = MARGIN
    for panel in panels:
        shapes += draw_panel(panel, y)
        y += (len(panel.bars) + 2) * ROW_HEIGHT
    height = y + MARGIN
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
        f'viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13">',
        f'<rect width="{WIDTH}" height="{height}" fill="white"/>',
        *shapes,
        text(MARGIN, y, CAPTION, colour=FAINT_TEXT),
        "</svg>\n",
    ])
