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
_HTML_SUFFIXES = (".html", ".htm")
_MARKDOWN_SUFFIXES = (".md", ".markdown")
_SUFFIXES = (*_HTML_SUFFIXES, *_MARKDOWN_SUFFIXES, ".txt")

# The page's prose: one sentence, and the words that may fill each of its gaps.
_SENTENCE = "The {} {} the {} {} near the {} before {}."
_WHO = "surveyor gardener ferryman baker archivist shepherd carpenter beekeeper printer miller weaver potter"
_DID = "measured mended counted painted sketched inspected described cleaned labelled moved compared stacked"
_KIND = "narrow old wooden quiet northern mossy small weathered plain eastern stone sunlit"
_WHAT = "gate bridge ladder basket wall bench lantern barrel path fence window cart"
_WHERE = "orchard harbour meadow market river hillside workshop square library station well barn"
_WHEN = "breakfast noon dusk sunrise supper market-day harvest rain frost nightfall lunch spring"

_HOW_TO_MEASURE = """\
Host it at a public address, then measure it:

from pytest_urlcontext import min_read_depth


@min_read_depth({chars:_})
def test_the_whole_page_reaches_the_model(url_context):
    url_context.read_canary("https://YOUR-HOST/{name}")"""


def write_page(path: Path, chars: int) -> int:
    """Write a page of `chars` characters with canaries in it, print a test for the page, and give the exit code.

    Raises InputError.
    """
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"{path} must end in .html, .md or .txt, which decides the page's format")
    if chars < _FEWEST_CHARS:
        raise InputError(f"--chars must be at least {_FEWEST_CHARS}, to leave room for the canaries")
    page = page_id(os.urandom(8), chars)
    too_large = InputError(f"a page of {chars:,} characters is past the 34 MB that the tool reads from one URL")
    if chars > _LARGEST_FILE:
        raise too_large
    heading = f"# {_TITLE}\n\n" if suffix in _MARKDOWN_SUFFIXES else ""
    paragraphs = list(_paragraphs(page, heading))
    text = "\n".join(paragraphs)
    if suffix in _HTML_SUFFIXES:
        # Markup is kept slight, and is not counted: an offset is a lower bound whether or not a reader strips it.
        text = _HTML.format(text)
    if len(text) > _LARGEST_FILE:
        raise too_large
    _write_new_file(path, text)
    canary_count = len(paragraphs)
    print(f"wrote {path}: {chars:,} characters, with {canary_count} canaries about {chars // canary_count:,} apart")
    print(_HOW_TO_MEASURE.format(chars=chars, name=quote(os.fsencode(path.name))))
    return 0


def _write_new_file(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="ascii", newline="") as file:
            file.write(text)
    except OSError as error:
        reason = "it exists already" if os.path.lexists(path) and isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{path} was not written: {reason}") from None


def _paragraphs(page: str, heading: str) -> Iterator[str]:
    """Give the paragraphs of the page whose id is `page`. The first starts with `heading`.

    Each paragraph ends in a canary, which stands at its own offset once the paragraphs are joined as lines.
    """
    chance = random.Random(page)
    word_lists = [words.split() for words in (_WHO, _DID, _KIND, _WHAT, _WHERE, _WHEN)]
    sentences = [_SENTENCE.format(*map(chance.choice, word_lists)) for _ in range(5000)]
    shortest = min(map(len, sentences))
    start = 0
    for canary in canaries_of(page):
        room = canary.offset - start - len(f" {canary}")
        prose = heading + " ".join(chance.choices(sentences, k=room // shortest + 1))
        fitted = prose[: room - 1].rstrip().ljust(room, ".")
        yield f"{fitted} {canary}"
        start = canary.offset + 1
        heading = ""
