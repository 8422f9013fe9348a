"""Fetching a page, a list or robots.txt ourselves: only from the hosts that the user gave, and within limits."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from typing import Any
from urllib.parse import urljoin, urlsplit

from protego import Protego

from pytest_urlcontext.evidence.result import Cause
from pytest_urlcontext.transport.requests import trusting_session

_MOST_REDIRECTS = 10
_MOST_AT_ONCE = 4
"""To one host, whatever --jobs is."""
_COME_BACK_LATER = (408, 429)
_DEFAULT_PORTS = {"http": 80, "https": 443}

_MOST_BYTES = 512 * 1024  # Google reads no further
_USER_AGENT = re.compile(r"\s*user-agent\s*:\s*([\w-]+)", re.IGNORECASE)
_DISALLOW = re.compile(r"\s*disallow\s*:\s*[^\s#]+", re.IGNORECASE)


@dataclass(frozen=True)
class Visit:
    """What came of fetching a URL. `url` is where that ended, and `problem` says why there is no response."""

    url: str
    code: int = 0
    reason: str = ""
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes = b""
    is_cut: bool = False
    """Whether the body goes on past the limit."""
    redirect: int | None = None
    """The code of the first redirect, if there was one."""
    problem: Cause | None = None

    @property
    def failure(self) -> Cause | None:
        """Why the visit did not bring what was asked for, if it did not."""
        if self.problem or 200 <= self.code < 300:
            return self.problem
        return Cause(f"the site answers {self.code} {self.reason}".strip())

    @property
    def media_type(self) -> str:
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()

    @property
    def charset(self) -> str | None:
        return self.headers.get("content-type", "").partition("charset=")[2].strip("\"' ;") or None

    @property
    def finds_nothing(self) -> bool:
        """Whether the site has no such file for us. Some hosts say that with a 403, and not with a 404."""
        return 400 <= self.code < 500 and self.code not in _COME_BACK_LATER


class Visitor:
    """Makes our own requests. Each may take `timeout` seconds in all, and carries no credential but its URL's own."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._allowed: dict[tuple[str, int] | None, threading.Semaphore] = {}
        """Each host and port that may be visited, with the turns that requests take there."""

    def allow(self, urls: Iterable[str]) -> None:
        """Allow the hosts and ports of URLs that the user has named or listed, and their `www.` and https twins."""
        for origin in {url[: _end_of_host(url)] for url in urls}:
            address = _address(origin)
            if address is None:
                continue
            host, port = address
            turns = self._allowed.setdefault(address, threading.Semaphore(_MOST_AT_ONCE))
            if port == _DEFAULT_PORTS["http"]:
                self._allowed.setdefault((host, _DEFAULT_PORTS["https"]), turns)

    def may_visit(self, url: str) -> bool:
        return _address(url) in self._allowed

    def visit(self, url: str, most_bytes: int) -> Visit:
        """Fetch a URL, and follow its redirects as far as they stay on the allowed hosts."""
        redirect = None
        for _ in range(_MOST_REDIRECTS + 1):
            if not self.may_visit(url):
                how = Cause("it redirects to a host that you did not name", f"{redirect} to {url}")
                return Visit(
                    url, redirect=redirect, problem=how if redirect else Cause("it is on a host that you did not name")
                )
            with self._allowed[_address(url)]:
                visit = self._in_time(url, most_bytes)
            if not (300 <= visit.code < 400 and "location" in visit.headers):
                return replace(visit, redirect=redirect)
            redirect = redirect or visit.code
            try:
                url = urljoin(url, visit.headers["location"])
            except ValueError:
                return Visit(url, redirect=redirect, problem=Cause("it redirects to a malformed URL"))
        return Visit(
            url, redirect=redirect, problem=Cause(f"it redirects in a circle, or more than {_MOST_REDIRECTS} times")
        )

    def _in_time(self, url: str, most_bytes: int) -> Visit:
        """Make one request in a thread, since a socket's time-out would let a server go on a byte at a time."""
        outcome: Future[Visit] = Future()

        def request() -> None:
            try:
                outcome.set_result(_get(url, most_bytes, self._timeout))
            except BaseException as error:  # noqa: BLE001 (it is raised again in the caller)
                outcome.set_exception(error)

        threading.Thread(target=request, daemon=True).start()
        try:
            return outcome.result(self._timeout)
        except TimeoutError:
            return Visit(url, problem=Cause("the site does not answer in time", f"{self._timeout:g} s"))
        except Exception as error:  # noqa: BLE001 (requests lets several libraries' errors through)
            return Visit(url, problem=Cause("the site cannot be reached", _root_cause(error)))


def _get(url: str, most_bytes: int, timeout: float) -> Visit:
    import requests

    agent = f"pytest-urlcontext/{version('pytest-urlcontext')} (urlcontext check)"
    # A bare adapter adds nothing from .netrc, keeps no cookie, and follows no redirect.
    request = requests.Request(
        "GET", url, {"User-Agent": agent, "Accept": "*/*", "Accept-Encoding": "identity"}
    ).prepare()
    if _address(str(request.url)) != _address(url):
        return Visit(url, problem=Cause("its host is malformed"))
    with trusting_session() as session:
        settings: Any = session.merge_environment_settings(url, {}, stream=True, verify=None, cert=None)
        with session.get_adapter(url).send(request, timeout=timeout * 2, **settings) as response:
            body = bytearray()
            for piece in response.iter_content(2**16):
                body += piece
                if len(body) > most_bytes:
                    break
            headers = {name.lower(): value for name, value in response.headers.items()}
            is_cut = len(body) > most_bytes
            return Visit(url, response.status_code, response.reason or "", headers, bytes(body[:most_bytes]), is_cut)


def _end_of_host(url: str) -> int:
    end = url.find("/", len("https://"))
    return len(url) if end < 0 else end


def _address(url: str) -> tuple[str, int] | None:
    """Give a URL's host, without any `www.`, and its port. None unless it is a well-formed URL of the web."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in _DEFAULT_PORTS and parts.hostname:
            host = parts.hostname if parts.hostname.isascii() else parts.hostname.encode("idna").decode()
            return host.removeprefix("www."), parts.port or _DEFAULT_PORTS[parts.scheme]
    return None


def _root_cause(error: BaseException) -> str:
    """Give the words of the error that lies beneath the libraries' wrappers, such as "Connection refused"."""
    for _ in range(10):
        beneath = error.__cause__ or error.__context__
        if beneath is None:
            break
        error = beneath
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


class Robots:
    """The robots.txt of the site that `url` is on. `problem` says why it is unknown, which a missing file is not."""

    def __init__(self, url: str, visitor: Visitor) -> None:
        visit = visitor.visit(urljoin(url, "/robots.txt"), _MOST_BYTES)
        self.url = visit.url
        self.problem = None if visit.finds_nothing else visit.failure
        if visit.is_cut and not visit.failure:
            self.problem = Cause(f"it goes on past {_MOST_BYTES // 1024} KiB")
        text = "" if visit.failure else visit.body.decode("utf-8-sig", "replace")
        self._lines = text.splitlines()
        self._rules = Protego.parse(text)
        self._bar_on_all = f"it answers {visit.code}, which bars every page" if visit.code >= 500 else None
        self._rules_by_fetcher: dict[str, Protego] = {}

    @property
    def sitemaps(self) -> list[str]:
        return list(self._rules.sitemaps)

    def rule_against(self, fetcher: str, url: str) -> str | None:
        """Give the line that bars a fetcher from a URL, or None if the fetcher may have it."""
        if fetcher not in self._rules_by_fetcher:
            self._rules_by_fetcher[fetcher] = Protego.parse("\n".join(self._lines_for(fetcher)))
        if self._rules_by_fetcher[fetcher].can_fetch(url, fetcher):
            return self._bar_on_all
        # The library does not tell which line it was, so each is tried without the others that fit the URL.
        fitting = {}
        for index, line in enumerate(self._lines):
            rule = _DISALLOW.match(line)
            if rule and not Protego.parse(f"User-agent: *\n{line}").can_fetch(url, fetcher):
                fitting[index] = rule[0].strip()
        own_lines = list(self._lines_for(fetcher))
        for index in sorted(fitting, key=lambda index: -len(fitting[index])):
            others = fitting.keys() - {index}
            lines = ["Disallow:" if each in others else line for each, line in enumerate(own_lines)]
            if not Protego.parse("\n".join(lines)).can_fetch(url, fetcher):
                return fitting[index]
        return "Disallow"

    def _lines_for(self, fetcher: str) -> Iterator[str]:
        """Give the lines with other agents' names taken out. The library would take `Google` for `Google-Extended`."""
        for line in self._lines:
            agent = _USER_AGENT.match(line)
            if agent:
                yield f"User-agent: {fetcher if agent[1].lower() == fetcher.lower() else 'another'}"
            else:
                yield line
