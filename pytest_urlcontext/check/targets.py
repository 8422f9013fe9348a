"""The URLs to check: as they are asked for, as they may be shown, and the sections that they fall into."""

from __future__ import annotations

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from urllib.parse import quote

from pytest_urlcontext.evidence.redaction import REDACTED, is_a_credential
from pytest_urlcontext.evidence.urls import loosen, normalise, selects
from pytest_urlcontext.report.text import UNSAFE
from pytest_urlcontext.scrubbing.secrets import Secrets

_NEEDS_NO_ESCAPING = re.compile(r"[\w:/.-]*(\?[\w=&%-]*)?", re.ASCII)
_USERINFO = re.compile(r"(?<=://)[^/:@]+:(?!\d+(?:[/?#]|$))[^@]*(?=@)")
_PARAMETER = re.compile(r"(?<=[?&#])([\w.-]+)=([^&#]*)")


@dataclass(frozen=True)
class Target:
    """One URL to check. `url` may hold a credential, so only its scrubbed form, `shown`, is ever printed or saved."""

    url: str = field(repr=False)
    shown: str
    key: str
    """What every spelling of the page has in common."""
    source: str = field(default="", compare=False)
    """The list that it came from, as a saved folder names that. Empty if that is unknown."""

    @classmethod
    def of(cls, url: str, secrets: Secrets) -> Target:
        url = _with_credentials_escaped(url)
        shown = secrets.scrub(url)
        return cls(url, shown, normalise(shown))

    @property
    def lacks_its_credential(self) -> bool:
        return REDACTED in self.url

    @property
    def credentials(self) -> list[str]:
        """The URL's password and secret parameters, which a site may echo where nothing marks them as secret."""
        passwords = [userinfo.partition(":")[2] for userinfo in _USERINFO.findall(self.url)]
        return passwords + [value for name, value in _PARAMETER.findall(self.url) if is_a_credential(name, value)]


def distinct_targets(source_of: Mapping[str, str]) -> list[Target]:
    """Give a target for each page, in the first spelling that has the page's credential.

    `source_of` has each URL, and the list that it came from.
    """
    secrets = Secrets()
    targets: dict[str, Target] = {}
    for url, source in source_of.items():
        escaped = UNSAFE.sub(lambda control: quote(control[0], errors="replace"), url)
        target = Target.of(escaped.replace("${", "$%7B"), secrets)  # in a saved list, that would name a variable
        if target.key not in targets or targets[target.key].lacks_its_credential:
            targets[target.key] = replace(target, source=source)
    return list(targets.values())


def filtered(targets: Sequence[Target], include: Sequence[str], exclude: Sequence[str]) -> list[Target]:
    """Keep the targets that fit a pattern of `include`, if it has any, and none of `exclude`."""

    def fits(target: Target, patterns: Sequence[str]) -> bool:
        return any(selects(pattern, url) for pattern in patterns for url in {target.url, target.shown})

    return [target for target in targets if (not include or fits(target, include)) and not fits(target, exclude)]


def sampled(targets: Sequence[Target], count: int) -> list[Target]:
    """Pick from each section in turn. A hash of the URL decides, so neither a list's order nor a new page moves many."""
    sections = sections_of([target.shown for target in targets])
    by_section = defaultdict(list)
    for target in sorted(targets, key=lambda target: hashlib.sha256(target.key.encode(errors="replace")).digest()):
        by_section[sections[target.shown]].append(target)
    in_turn = [target for one_of_each in zip_longest(*by_section.values()) for target in one_of_each if target]
    picked = set(in_turn[:count])
    return [target for target in targets if target in picked]


def _with_credentials_escaped(url: str) -> str:
    """Give the same address, with any credential in it percent-encoded.

    Redaction is made for prose, and would stop at a bracket or an accent in a password.
    """

    def escape_if_credential(parameter: re.Match[str]) -> str:
        name, value = parameter.groups()
        return f"{name}={quote(value, safe='%+/=')}" if is_a_credential(name, value) else parameter[0]

    if _NEEDS_NO_ESCAPING.fullmatch(url):
        return url
    url = _USERINFO.sub(lambda userinfo: quote(userinfo[0], safe="%:"), url)
    return _PARAMETER.sub(escape_if_credential, url)


def sections_of(urls: Collection[str]) -> dict[str, str]:
    """Give each URL's section: its first folder below what all the URLs of its host have in common."""
    paths = {url: loosen(url).partition("?")[0].split("/") for url in urls}
    common: dict[str, list[str]] = {}
    for host, *folders in paths.values():
        so_far = common.setdefault(host, folders)
        shared = next(
            (index for index, pair in enumerate(zip(so_far, folders, strict=False)) if len(set(pair)) > 1), None
        )
        common[host] = so_far[: min(len(so_far), len(folders)) if shared is None else shared]
    starts = {url: tuple(path[: len(common[path[0]]) + 2]) for url, path in paths.items()}
    pages_below = Counter(starts[url] for url, path in paths.items() if len(path) > len(starts[url]))
    sections = {}
    for url, start in starts.items():
        # A page is in a section of its own name only if it has pages below it.
        is_a_folder = start in pages_below or len(start) <= len(common[start[0]]) + 1
        sections[url] = "/".join(start if is_a_folder else start[:-1]) + "/"
    return sections
