"""Gathering the URLs to check from the command line, from files, and from the web."""

from __future__ import annotations

import os
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from pytest_urlcontext.cassette.names import path_from
from pytest_urlcontext.check.lists.links import MAX_BYTES, TOO_LARGE, Found
from pytest_urlcontext.check.lists.reading import read_all, read_list
from pytest_urlcontext.check.pruning import ListRead
from pytest_urlcontext.check.site.downloads import Downloader, Named
from pytest_urlcontext.check.site.visitor import Visitor
from pytest_urlcontext.check.targets import Target, distinct_targets
from pytest_urlcontext.client.prompts import for_fetch
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.scrubbing.secrets import Secrets

_MOST_HINTS = 3
_COMMAND_LINE = "the command line"
_A_LISTS_ADDRESS = re.compile(r"/([^/?]*sitemap[^/?]*\.xml(\.gz)?|llms\.txt|(feed|rss|atom)\.xml)$", re.IGNORECASE)


@dataclass(frozen=True)
class Inputs:
    """Where the command line says that the URLs are."""

    urls: Sequence[str] = ()
    sources: Sequence[str] = ()
    sites: Sequence[str] = ()
    encoding: str | None = None
    base_url: str | None = None
    folder: Path | None = None
    """The saved folder, if there is one."""

    def __bool__(self) -> bool:
        return bool(self.urls or self.sources or self.sites)


@dataclass
class Gathered:
    """The distinct pages of all the inputs. `skipped`, `gaps` and `hints` hold no secret."""

    targets: list[Target] = field(default_factory=list)
    duplicates: int = 0
    outside: int = 0
    """How many links of a site's lists lie outside its address."""
    skipped: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    """Why the input was not read whole."""
    hints: list[str] = field(default_factory=list)
    lists: list[ListRead] = field(default_factory=list)


def gather(inputs: Inputs, visitor: Visitor) -> Gathered:
    """Read all the inputs, and allow `visitor` the hosts that the user has named or listed. Raises InputError."""
    urls = [_checked_url(url) for url in inputs.urls]
    sites = [_checked_site(site) for site in inputs.sites]
    visitor.allow([*urls, *sites, *filter(_is_an_address, inputs.sources), inputs.base_url or ""])
    downloader = Downloader(visitor, inputs.encoding, inputs.base_url)
    lists = [Named(_COMMAND_LINE, Found(urls), _COMMAND_LINE)] if urls else []
    for source in inputs.sources:
        name = "the standard input" if source == "-" else source
        if _is_an_address(source):
            found, root = downloader.download(source), source
        else:
            found = read_list(_read_file(source, name), name, inputs.encoding, inputs.base_url)
            root = name if source == "-" else path_from(inputs.folder or Path(), Path(source))
            visitor.allow([*found.urls, *found.lists])
        lists += [Named(name, found, root), *downloader.follow(found.lists, root)]
    scrub = Secrets().scrub
    read = [ListRead(_one_line(scrub(each.root))) for each in lists]
    gaps = list(downloader.gaps)
    outside: set[str] = set()
    for site in sites:
        # A downloader fetches no list twice, and one list may have the pages of two of the addresses.
        own_downloader = Downloader(visitor, inputs.encoding, inputs.base_url)
        own_lists = own_downloader.site(site)
        lists += own_lists
        read += [ListRead(_one_line(scrub(each.root)), site) for each in own_lists]
        gaps += own_downloader.gaps
        outside |= own_downloader.outside
    gaps += [gap for each in lists for gap in _gaps_in(each.name, each.found)]
    source_of: dict[str, str] = {}
    for each, list_read in zip(lists, read, strict=True):
        for url in each.found.urls:
            source_of.setdefault(url, list_read.source)
    targets = distinct_targets(source_of)
    hints = [
        f"{url} is checked as one page. To check the pages that it lists: --from {url}"
        for url in _lists_among(target.shown for target in targets)[:_MOST_HINTS]
    ]
    hints += [f"{each.name} has no URL" for each in lists if each.name in inputs.sources and _is_empty(each.found)]
    return Gathered(
        targets,
        duplicates=sum(len(each.found.urls) for each in lists) - len(targets),
        outside=len(outside - source_of.keys()),
        skipped=[scrub(f"{each.name}, {entry}") for each in lists for entry in each.found.skipped],
        gaps=[scrub(gap) for gap in dict.fromkeys(gaps)],
        hints=list(map(scrub, hints)),
        lists=list(dict.fromkeys(read)),
    )


def _one_line(text: str) -> str:
    return visible(text).strip()


def _gaps_in(name: str, found: Found) -> Iterator[str]:
    if found.unresolved:
        yield f"{name} has {counted(found.unresolved, 'relative link')}: give its address with --base-url"
    if found.unusable:
        yield f"{name} has {counted(found.unusable, 'link')} that had to be skipped"


def _is_empty(found: Found) -> bool:
    return not (found.urls or found.lists or found.skipped)


def _lists_among(urls: Iterable[str]) -> list[str]:
    return [url for url in urls if _A_LISTS_ADDRESS.search(url.partition("?")[0])]


def _is_an_address(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


def _read_file(source: str, name: str) -> bytes:
    if source == "-":
        return read_all(sys.stdin.buffer, name)
    try:
        with open(source, "rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise InputError(f"{name} {TOO_LARGE}")
            return read_all(file, name)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}") from None


def _checked_site(address: str) -> str:
    address = _checked_url(address)
    if "://" not in address:
        address = f"https://{address}"
    if not _is_an_address(address):
        raise InputError(f"--site takes an address that starts with https://, not {address!r}")
    if _lists_among([address]):
        raise InputError(f"{address} is a list, and no site: write --from {address}")
    return address


def _checked_url(url: str) -> str:
    """Give a URL from the command line as the prompt will have it. Raises InputError unless it is one URL."""
    if "://" not in url and os.path.isfile(url):
        raise InputError(f"{url} is a file: to check the URLs in it, write --from {shlex.quote(url)}")
    try:
        url.encode()  # fails if the argument had bytes that could not be decoded
        parts = urlsplit(url if "://" in url else f"//{url}")
        (stripped,) = for_fetch(url).urls or ()
    except ValueError:
        raise InputError(f"{url!r} is not one URL, or is malformed") from None
    has_a_scheme = "://" in stripped
    may_be_a_bare_address = "." in stripped and " " not in stripped
    if not parts.hostname or not (has_a_scheme or may_be_a_bare_address):
        raise InputError(f"{url!r} is not a URL")
    return stripped
