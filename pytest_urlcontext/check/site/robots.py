"""A site's robots.txt: the sitemaps that it names, and the rule by which it bars a fetcher."""

from __future__ import annotations

import re
from urllib.parse import urljoin

from protego import Protego

from pytest_urlcontext.check.site.visitor import Visitor

_MOST_BYTES = 512 * 1024  # Google reads no further
_DISALLOW = re.compile(r"\s*disallow\s*:\s*[^\s#]+", re.IGNORECASE)


class Robots:
    """The robots.txt of the site that `url` is on. `problem` says why it is unknown, which a missing file is not."""

    def __init__(self, url: str, visitor: Visitor) -> None:
        visit = visitor.visit(urljoin(url, "/robots.txt"), _MOST_BYTES)
        self.url = visit.url
        self.problem = None if visit.finds_nothing else visit.failure
        if visit.is_cut and not visit.failure:
            self.problem = f"it goes on past {_MOST_BYTES // 1024} KiB"
        text = "" if visit.failure else visit.body.decode("utf-8-sig", "replace")
        self._lines = text.splitlines()
        self._rules = Protego.parse(text)

    @property
    def sitemaps(self) -> list[str]:
        return list(self._rules.sitemaps)

    def rule_against(self, fetcher: str, url: str) -> str | None:
        """Give the line that bars a fetcher from a URL, or None if the fetcher may have it."""
        if self._rules.can_fetch(url, fetcher):
            return None
        # The library does not tell which line it was, so each is tried without the others that fit the URL.
        fitting = {}
        for place, line in enumerate(self._lines):
            rule = _DISALLOW.match(line)
            if rule and not Protego.parse(f"User-agent: *\n{line}").can_fetch(url, fetcher):
                fitting[place] = rule[0].strip()
        for place in sorted(fitting, key=lambda place: -len(fitting[place])):
            others = fitting.keys() - {place}
            lines = ["Disallow:" if each in others else line for each, line in enumerate(self._lines)]
            if not Protego.parse("\n".join(lines)).can_fetch(url, fetcher):
                return fitting[place]
        return "Disallow"
