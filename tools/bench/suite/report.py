"""Results as Markdown, for the terminal and for the manual."""

from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

from . import chart, sections
from .context import Failure
from .figures import Row, Section
from .results import Result, Results

BEGIN = "<!-- benchmark:begin -->\n"
END = "<!-- benchmark:end -->\n"


def table(rows: Sequence[Row]) -> str:
    """Padded, so that it reads well as plain text. A column with only a heading is left out."""
    columns = [column for column in zip_longest(*rows, fillvalue="") if any(column[1:])]
    padded = []
    for column in columns:
        width = max(map(len, column))
        heading, *cells = (cell.ljust(width) for cell in column)
        padded.append([heading, "-" * width, *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*padded))


def describe(section: Section, result: Result, names_hardware: bool = False) -> str:
    verdicts = [verdict.row() for verdict in section.verdicts(result.samples)]
    origin = f"`{result.command}` on {result.date}, with {', '.join(result.versions)}."
    return "\n\n".join([
        f"### {section.title}",
        table(section.table(result.samples)),
        table([["blockq's", "measured", "target", ""], *verdicts]),
        f"{origin} Measured on {result.hardware}." if names_hardware else origin,
    ]) + "\n"


def describe_all(results: Results) -> str:
    machines = {result.hardware for result in results.values()}
    parts = [describe(section, results[section.name], names_hardware=len(machines) > 1)
             for section in sections.ALL if section.name in results]
    if len(machines) == 1:
        parts.insert(0, f"Measured on {machines.pop()}.\n")
    return "\n".join(parts)


def publish(results: Results, page: Path) -> None:
    """Rewrites the page between its markers, and the chart beside it."""
    before, begin, rest = page.read_text().partition(BEGIN)
    _, end, after = rest.partition(END)
    if not end:
        raise Failure(f"{page} lacks the lines {BEGIN.strip()} and {END.strip()}")

    text = describe_all(results)
    panels = [chart.Panel(section.title, section.bar_unit, section.bars(result.samples))
              for section in sections.ALL
              if section.bars is not None and (result := results.get(section.name))]
    if panels:
        picture = page.with_suffix(".svg")
        picture.write_text(chart.draw(panels))
        text = f"![The rates in the tables below, as bars]({picture.name})\n\n{text}"
    page.write_text(before + begin + text + end + after)
