"""`urlcontext canary`: a page that shows how far a model read it."""

from __future__ import annotations

import os
import random
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.canaries import canaries_of, page_id

_LARGEST_FILE = 34_000_000
_FEWEST_CHARS = 200
_TITLE = "Field notes"
_HTML = "<!doctype html><html><p>{}</p></html>"
_SUFFIXES = (".html", ".htm", ".md", ".markdown", ".txt")

_WHO = "surveyor gardener ferryman baker archivist shepherd carpenter beekeeper printer miller weaver potter"
_DID = "measured mended counted painted sketched inspected described cleaned labelled moved compared stacked"
_KIND = "narrow old wooden quiet northern mossy small weathered plain eastern stone sunlit"
_WHAT = "gate bridge ladder basket wall bench lantern barrel path fence window cart"
_WHERE = "orchard harbour meadow market river hillside workshop square library station well barn"
_WHEN = "breakfast noon dusk sunrise supper market-day harvest rain frost nightfall lunch spring"

_TEST = """\
Host it at a public address, then measure it:

from pytest_urlcontext import min_read_depth


@min_read_depth({chars:_})
def test_the_whole_page_reaches_the_model(url_context):
    url_context.read_canary("https://YOUR-HOST/{name}")"""


def write_page(path: Path, chars: int) -> int:
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"{path} must end in .html, .md or .txt, which decides the page's format")
    if chars < _FEWEST_CHARS:
        raise InputError(f"--chars must be at least {_FEWEST_CHARS}, to leave room for the canaries")
    page = page_id(os.urandom(8), chars)
    too_large = InputError(f"a page of {chars:,} characters is past the 34 MB that the tool reads from one URL")
    if chars > _LARGEST_FILE:
        raise too_large
    paragraphs = list(_paragraphs(page, heading=f"# {_TITLE}\n\n" if suffix in (".md", ".markdown") else ""))
    # Markup is kept slight, and is not counted: an offset is a lower bound whether or not a reader strips it.
    text = (_HTML if suffix.startswith(".htm") else "{}").format("\n".join(paragraphs))
    if len(text) > _LARGEST_FILE:
        raise too_large
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="ascii", newline="") as file:
            file.write(text)
    except OSError as error:
        reason = "it exists already" if os.path.lexists(path) and isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{path} was not written: {reason}") from None
    print(
        f"wrote {path}: {chars:,} characters, with {len(paragraphs)} canaries about {chars // len(paragraphs):,} apart"
    )
    print(_TEST.format(chars=chars, name=quote(os.fsencode(path.name))))
    return 0


def _paragraphs(page: str, heading: str) -> Iterator[str]:
    """Each ends in a canary, at its offset once they are joined as lines."""
    chance = random.Random(page)
    words = [each.split() for each in (_WHO, _DID, _KIND, _WHAT, _WHERE, _WHEN)]
    form = "The {} {} the {} {} near the {} before {}."
    sentences = [form.format(*map(chance.choice, words)) for _ in range(5000)]
    shortest, start = min(map(len, sentences)), 0
    for canary in canaries_of(page):
        room = canary.offset - start - len(f" {canary}")
        prose = heading + " ".join(chance.choices(sentences, k=room // shortest + 1))
        yield f"{prose[: room - 1].rstrip():.<{room}} {canary}"
        start, heading = canary.offset + 1, ""
