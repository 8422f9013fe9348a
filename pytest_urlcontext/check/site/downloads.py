"""Downloading lists: one by its address, those that it names, and those by which a whole site lists its pages."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit

from pytest_urlcontext.check.lists.links import MAX_BYTES, TOO_LARGE, Found
from pytest_urlcontext.check.lists.reading import is_a_web_page, is_llms_txts_address, read_list
from pytest_urlcontext.check.site.visitor import Robots, Visit, Visitor
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.urls import loosen
from pytest_urlcontext.markers.expectation import counted

_MOST_LISTS = 1000
_MOST_URLS = 2_000_000
_KEPT_OUT = (401, 403)

_BY_CUSTOM = ("sitemap.xml", "sitemap-index.xml", "sitemap_index.xml")


class Named(NamedTuple):
    """A list's name or address, and what it holds. `root` is the list that led to it, or else its own name."""

    name: str
    found: Found
    root: str


class Downloader:
    """Finds and downloads a site's lists of URLs. `gaps` has a line for each that was found, and could not be read."""

    def __init__(self, visitor: Visitor, encoding: str | None, base: str | None) -> None:
        self._visitor = visitor
        self._encoding = encoding
        self._base = base
        self._seen: set[str] = set()
        self._url_count = 0
        self._is_for_a_site = False
        self._refusals: list[str] = []
        self.gaps: list[str] = []
        self.outside: set[str] = set()
        """The links that a site's lists have, and that lie outside its address."""

    def download(self, url: str) -> Found:
        """Download a list, and read it. Raises InputError."""
        return self._read(url, self._visit(url))

    def follow(self, urls: Iterable[str], root: str) -> Iterator[Named]:
        """Download the lists that `root` names, and any that those name. One that cannot be read is noted in `gaps`."""
        waiting = deque(urls)
        while waiting:
            url = waiting.popleft()
            if url in self._seen:
                continue
            if self._is_for_a_site and is_llms_txts_address(url) and not self._visitor.may_visit(url):
                self.outside.add(url)  # unlike a sitemap, an llms.txt may well link to another site's
                continue
            if len(self._seen) >= _MOST_LISTS or self._url_count >= _MOST_URLS:
                limits = f"{_MOST_LISTS:,} lists or {_MOST_URLS:,} URLs"
                self.gaps.append(f"{counted(len(waiting) + 1, 'list')} lay past the limit of {limits}")
                return
            try:
                found = self._read_named(url)
            except InputError as error:
                self.gaps.append(str(error))
                continue
            waiting += found.lists
            yield Named(url, found, root)

    def site(self, address: str) -> list[Named]:
        """Give the first of a site's lists to have pages under `address`, and any sitemap in that folder.

        Each is left with only those pages. Raises InputError.
        """
        self._is_for_a_site = True
        another_page = None
        for lists in self._lists_of(address):
            urls = [url for each in lists for url in each.found.urls]
            if any(is_under(address, url) for url in urls):
                # Docs under a folder are often built apart, and the site's sitemap then has only their front page.
                lists += next(filter(None, self._by_custom(_BY_CUSTOM, [_folder_of(address)])), [])
                return [each._replace(found=self._only_under(address, each.found)) for each in lists]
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

    def _only_under(self, address: str, found: Found) -> Found:
        outside = {url for url in found.urls if not is_under(address, url)}
        self.outside |= outside
        return replace(found, urls=[url for url in found.urls if url not in outside])

    def _lists_of(self, address: str) -> Iterator[list[Named]]:
        """Give the sitemaps of robots.txt, and then each list that a site may have by custom."""
        robots = Robots(address, self._visitor)
        if robots.problem:
            self.gaps.append(f"{urljoin(address, '/robots.txt')} cannot be read: {robots.problem}")
        named: list[Named] = []
        for url in robots.sitemaps:
            with suppress(ValueError):
                url = urljoin(robots.url, url)
            named += self.follow([url], root=url)
        yield named
        folders = [urljoin(address, "/").rstrip("/"), _folder_of(address)]
        yield from self._by_custom(_BY_CUSTOM, folders)
        yield from self._by_custom(["llms.txt"], folders)

    def _by_custom(self, names: Sequence[str], folders: Sequence[str]) -> Iterator[list[Named]]:
        return (self._if_it_exists(f"{folder}/{name}") for name in names for folder in folders)

    def _if_it_exists(self, url: str) -> list[Named]:
        """Download a list that a site may have by custom, with the lists that it names, unless that was done."""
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
        return [Named(url, found, url), *self.follow(found.lists, url)]

    def _visit(self, url: str) -> Visit:
        self._seen.add(url)
        return self._visitor.visit(url, MAX_BYTES)

    def _read_named(self, url: str) -> Found:
        """Download a list that another file names. An empty body or an error's text is none, even with a 200."""
        visit = self._visit(url)
        kind = "llms.txt" if is_llms_txts_address(url) else "sitemap"
        if not visit.failure and _is_a_page(visit):
            raise InputError(f"{url} is a web page, and no {kind}")
        found = self._read(url, visit)
        if kind == "llms.txt" and not (found.urls or found.lists):
            raise InputError(f"{url} lists no page")
        if kind == "sitemap" and not found.is_xml and not any(map(self._visitor.may_visit, found.urls)):
            raise InputError(f"{url} is no sitemap: it is not XML, and lists no page of the site")
        return found

    def _read(self, url: str, visit: Visit) -> Found:
        if visit.failure:
            raise InputError(f"{url} cannot be read: {visit.failure}")
        if visit.is_cut:
            raise InputError(f"{url} {TOO_LARGE}")
        base = self._base or _without_a_password(visit.url)
        found = read_list(visit.body, url, self._encoding or visit.charset, base)
        self._url_count += len(found.urls)
        return found


def _is_a_page(visit: Visit) -> bool:
    return is_a_web_page(visit.body[:2000].decode("utf-8-sig", "replace"))


def _without_a_password(url: str) -> str:
    """Drop a URL's user and password. They are for the list, and its pages' URLs are sent to the model."""
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()


def _folder_of(address: str) -> str:
    """Give an address without its query, its closing slash, and the name of any front page."""
    parts = urlsplit(address)
    path = parts.path.removesuffix("index.html").removesuffix("index.htm").rstrip("/")
    return parts._replace(path=path, query="", fragment="").geturl()


def is_under(address: str, url: str) -> bool:
    folder, page = loosen(_folder_of(address)), loosen(url)
    return page == folder or page.startswith((f"{folder}/", f"{folder}?", f"{folder}#", f"{folder}.md"))
