"""Downloading lists: one by its address, the sitemaps of an index, and those by which a whole site lists its pages."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from urllib.parse import urljoin, urlsplit

from pytest_urlcontext.check.lists.links import MAX_BYTES, TOO_LARGE, Found
from pytest_urlcontext.check.lists.reading import is_a_web_page, read_list
from pytest_urlcontext.check.site.visitor import Visit, Visitor
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.urls import loosen
from pytest_urlcontext.expectations.expectation import counted

_MOST_SITEMAPS = 1000
_MOST_URLS = 2_000_000

Named = tuple[str, Found]
"""A list's address, and what it holds."""


class Downloader:
    """Downloads lists. `gaps` says what could not be read, of the sitemaps that others name."""

    def __init__(self, visitor: Visitor, encoding: str | None, base: str | None) -> None:
        self._visitor = visitor
        self._encoding = encoding
        self._base = base
        self._seen: set[str] = set()
        self._url_count = 0
        self.gaps: list[str] = []

    def download(self, url: str) -> Found:
        """Download a list, and read it. Raises InputError."""
        return self._read(url, self._visit(url))

    def sitemaps(self, urls: Iterable[str]) -> Iterator[Named]:
        """Download sitemaps, and any that they name in turn. One that cannot be read is noted in `gaps`."""
        waiting = deque(urls)
        while waiting:
            url = waiting.popleft()
            if url in self._seen:
                continue
            if len(self._seen) >= _MOST_SITEMAPS or self._url_count >= _MOST_URLS:
                limits = f"{_MOST_SITEMAPS:,} sitemaps or {_MOST_URLS:,} URLs"
                self.gaps.append(f"{counted(len(waiting) + 1, 'sitemap')} lay past the limit of {limits}")
                return
            try:
                found = self._read(url, self._visit(url), may_be_a_page=False)
            except InputError as error:
                self.gaps.append(str(error))
                continue
            waiting += found.sitemaps
            yield url, found

    def site(self, address: str) -> list[Named]:
        """Give the first of a site's lists to have pages under `address`, with those pages. Raises InputError."""
        others: list[str] = []
        for lists in self._lists_of(address):
            for _, found in lists:
                others += found.urls[:1]
                found.urls = [url for url in found.urls if _is_under(address, url)]
            if any(found.urls for _, found in lists):
                return lists
        why = f"its lists have only others, such as {others[0]}" if others else "it has no sitemap and no llms.txt"
        raise InputError(
            f"no page was found under {address}: {'; '.join(self.gaps[:3] or [why])}. --from takes any list"
        )

    def _lists_of(self, address: str) -> Iterator[list[Named]]:
        """Give the sitemaps of robots.txt, and then each list that a site may have by custom."""
        from pytest_urlcontext.check.site.robots import Robots

        robots = Robots(address, self._visitor)
        if robots.problem:
            self.gaps.append(f"{urljoin(address, '/robots.txt')} cannot be read: {robots.problem}")
        named = []
        for url in robots.sitemaps:
            with suppress(ValueError):
                url = urljoin(robots.url, url)
            named.append(url)
        yield list(self.sitemaps(named))
        for name in ("sitemap.xml", "llms.txt"):
            for url in dict.fromkeys([urljoin(address, f"/{name}"), f"{_folder_of(address)}/{name}"]):
                if url not in self._seen:
                    yield self._if_it_exists(url)

    def _if_it_exists(self, url: str) -> list[Named]:
        visit = self._visit(url)
        is_missing = 400 <= visit.code < 500 and visit.code != 429
        if is_missing or (not visit.failure and _is_a_page(visit)):  # many a site answers any path with its front page
            return []
        try:
            found = self._read(url, visit)
        except InputError as error:
            self.gaps.append(str(error))
            return []
        return [(url, found), *self.sitemaps(found.sitemaps)]

    def _visit(self, url: str) -> Visit:
        self._seen.add(url)
        return self._visitor.visit(url, MAX_BYTES)

    def _read(self, url: str, visit: Visit, may_be_a_page: bool = True) -> Found:
        if visit.failure:
            raise InputError(f"{url} cannot be read: {visit.failure}")
        if visit.is_cut:
            raise InputError(f"{url} {TOO_LARGE}")
        if not may_be_a_page and _is_a_page(visit):
            raise InputError(f"{url} is a web page, and no sitemap")
        charset = visit.headers.get("content-type", "").partition("charset=")[2].strip("\"' ;")
        found = read_list(visit.body, url, self._encoding or charset or None, self._base or visit.url)
        self._url_count += len(found.urls)
        return found


def _is_a_page(visit: Visit) -> bool:
    return is_a_web_page(visit.body[:2000].decode("utf-8-sig", "replace"))


def _folder_of(address: str) -> str:
    """Give an address without its query, its closing slash, and the name of any front page."""
    parts = urlsplit(address)
    path = parts.path.removesuffix("index.html").removesuffix("index.htm").rstrip("/")
    return parts._replace(path=path, query="", fragment="").geturl()


def _is_under(address: str, url: str) -> bool:
    folder, page = loosen(_folder_of(address)), loosen(url)
    return page == folder or page.startswith((f"{folder}/", f"{folder}?", f"{folder}#", f"{folder}.md"))
