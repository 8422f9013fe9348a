"""Downloading lists: one by its address, the sitemaps of an index, and those by which a whole site lists its pages."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from urllib.parse import urljoin, urlsplit

from pytest_urlcontext.check.lists.links import MAX_BYTES, TOO_LARGE, Found
from pytest_urlcontext.check.lists.reading import is_a_web_page, read_list
from pytest_urlcontext.check.site.visitor import Visit, Visitor
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.urls import loosen
from pytest_urlcontext.markers.expectation import counted

_MOST_SITEMAPS = 1000
_MOST_URLS = 2_000_000
_KEPT_OUT = (401, 403)

Named = tuple[str, Found]
"""A list's address, and what it holds."""


class Downloader:
    """Finds and downloads a site's lists of URLs. `gaps` has a line for each that was found, and could not be read."""

    def __init__(self, visitor: Visitor, encoding: str | None, base: str | None) -> None:
        self._visitor = visitor
        self._encoding = encoding
        self._base = base
        self._seen: set[str] = set()
        self._url_count = 0
        self._refusals: list[str] = []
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
                found = self._read_sitemap(url)
            except InputError as error:
                self.gaps.append(str(error))
                continue
            waiting += found.sitemaps
            yield url, found

    def site(self, address: str) -> list[Named]:
        """Give the first of a site's lists to have pages under `address`, and any sitemap in that folder.

        Each is left with only those pages. Raises InputError.
        """
        another_page = None
        for lists in self._lists_of(address):
            urls = [url for _, found in lists for url in found.urls]
            if any(_is_under(address, url) for url in urls):
                # Docs under a folder are often built apart, and the site's sitemap then has only their front page.
                lists += self._if_it_exists(f"{_folder_of(address)}/sitemap.xml")
                return [(name, _only_under(address, found)) for name, found in lists]
            if urls and another_page is None:
                another_page = urls[0]
        if self.gaps:
            why = "; ".join(self.gaps[:3])
        elif another_page:
            why = f"its lists have only others, such as {another_page}"
        elif self._refusals:
            why = self._refusals[0]
        else:
            why = "it has no sitemap and no llms.txt"
        raise InputError(f"no page was found under {address}: {why}. --from takes any list")

    def _lists_of(self, address: str) -> Iterator[list[Named]]:
        """Give the sitemaps of robots.txt, and then each list that a site may have by custom."""
        from pytest_urlcontext.check.site.visitor import Robots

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
            yield self._if_it_exists(urljoin(address, f"/{name}"))
            yield self._if_it_exists(f"{_folder_of(address)}/{name}")

    def _if_it_exists(self, url: str) -> list[Named]:
        """Download a list that a site may have by custom, with the sitemaps that it names, unless that was done."""
        if url in self._seen:
            return []
        visit = self._visit(url)
        if visit.code in _KEPT_OUT:
            self._refusals.append(f"{url} cannot be read: {visit.failure}")
        is_the_front_page = not visit.failure and _is_a_page(visit)  # with which many a site answers any path
        if visit.finds_nothing or is_the_front_page:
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

    def _read_sitemap(self, url: str) -> Found:
        """Download a sitemap that another file names. An empty body or an error's text is none, even with a 200."""
        visit = self._visit(url)
        if not visit.failure and _is_a_page(visit):
            raise InputError(f"{url} is a web page, and no sitemap")
        found = self._read(url, visit)
        if not found.is_xml and not any(map(self._visitor.may_visit, found.urls)):
            raise InputError(f"{url} is no sitemap: it is not XML, and lists no page of the site")
        return found

    def _read(self, url: str, visit: Visit) -> Found:
        if visit.failure:
            raise InputError(f"{url} cannot be read: {visit.failure}")
        if visit.is_cut:
            raise InputError(f"{url} {TOO_LARGE}")
        charset = visit.headers.get("content-type", "").partition("charset=")[2].strip("\"' ;")
        base = self._base or _without_a_password(visit.url)
        found = read_list(visit.body, url, self._encoding or charset or None, base)
        self._url_count += len(found.urls)
        return found


def _is_a_page(visit: Visit) -> bool:
    return is_a_web_page(visit.body[:2000].decode("utf-8-sig", "replace"))


def _without_a_password(url: str) -> str:
    """Drop a URL's user and password. They are for the list, and its pages' URLs are sent to the model."""
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()


def _only_under(address: str, found: Found) -> Found:
    return replace(found, urls=[url for url in found.urls if _is_under(address, url)])


def _folder_of(address: str) -> str:
    """Give an address without its query, its closing slash, and the name of any front page."""
    parts = urlsplit(address)
    path = parts.path.removesuffix("index.html").removesuffix("index.htm").rstrip("/")
    return parts._replace(path=path, query="", fragment="").geturl()


def _is_under(address: str, url: str) -> bool:
    folder, page = loosen(_folder_of(address)), loosen(url)
    return page == folder or page.startswith((f"{folder}/", f"{folder}?", f"{folder}#", f"{folder}.md"))
