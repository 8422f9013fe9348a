"""Which of a table's links are its pages. A plain list is a table of one column."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pytest_urlcontext.check.lists.links import COMMENTED_OUT, PICTURE, RELATIVE, Link

# From the surest heading to the least sure. A crawler's export has "Address" beside "Redirect URL".
_HEADINGS = (
    re.compile(r"(page |web |full )?(ur[li]s?|loc|href)"),
    re.compile(r"(page |web )?(address(es)?|links?|permalink|pages?|website)"),
    re.compile(r"(.* )?ur[li]s?( .*)?"),
    re.compile(r"(.* )?(links?|address)"),
)
_IN_ANOTHER_COLUMN = "it is not in the column of URLs"
_LOOSE_HEADINGS = _HEADINGS[2:]
_ONE_LINK = re.compile(r"\S*|\[[^]]*]\(\S*\)")
_BETWEEN_WORDS = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])")
_PATH_WITH_NO_SLASH_BEFORE_IT = re.compile(r"(\.\.?|[a-z][\w-]+)/[\w.-]{2,}\S*")


class Cell(NamedTuple):
    place: str
    text: str
    links: Sequence[Link]


Row = dict[int, Cell]
"""The cells that hold something, by their column."""


def is_a_url_heading(text: str) -> bool:
    return any(_fits(heading, text) for heading in _HEADINGS)


def links_in_rows(rows: Sequence[Row]) -> Iterator[Link]:
    """Give a table's links. If a column is headed like "url", those of the other columns are skipped."""
    first, columns = _url_columns(rows)
    for index, row in enumerate(rows):
        wanted = (columns if index >= first else set()) if columns else set(row)
        own = [cell for column, cell in row.items() if column in wanted]
        links = [link for cell in own for link in cell.links]
        if not links and len(own) == 1 and _PATH_WITH_NO_SLASH_BEFORE_IT.fullmatch(own[0].text.strip()):
            links = [Link(own[0].place, own[0].text.strip(), RELATIVE)]
        # Beside a URL, something like "Node.js" is a title. With none beside it, it is meant as a page.
        has_a_url = any(link.why_skipped is None for link in links)
        for link in links:
            is_meant = not has_a_url and link.why_skipped not in (COMMENTED_OUT, PICTURE)
            yield link._replace(is_a_page=True) if is_meant else link
        others = [link for column, cell in row.items() if column not in wanted for link in cell.links]
        yield from (Link(link.place, link.url, _IN_ANOTHER_COLUMN) for link in others if not link.why_skipped)


def _url_columns(rows: Sequence[Row]) -> tuple[int, set[int]]:
    """Give the first row below the headings, and the columns that are headed like "url" and hold links."""
    with_links = {column for row in rows for column, cell in row.items() if cell.links}
    for index, row in enumerate(rows):
        if any(not link.why_skipped for cell in row.values() for link in cell.links):
            break
        for heading in _HEADINGS:
            headed = [column for column, cell in row.items() if _fits(heading, cell.text)]
            columns = with_links.intersection(headed)
            if columns and heading in _LOOSE_HEADINGS:  # "Image URL" may stand beside "Article"
                columns |= {
                    column for each in rows[index + 1 :] for column, cell in each.items() if _is_only_a_url(cell)
                }
            if columns:
                return index + 1, columns
    return 0, set()


def _is_only_a_url(cell: Cell) -> bool:
    return any(not link.why_skipped for link in cell.links) and _ONE_LINK.fullmatch(cell.text.strip()) is not None


def _fits(heading: re.Pattern[str], text: str) -> bool:
    return len(text) < 60 and heading.fullmatch(_BETWEEN_WORDS.sub(" ", text).strip().lower()) is not None
