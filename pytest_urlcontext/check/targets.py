"""The URLs to check: as they are asked for, and as they may be shown."""

from __future__ import annotations

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from urllib.parse import quote

from pytest_urlcontext.evidence.redaction import REDACTED, is_a_credential
from pytest_urlcontext.evidence.sections import sections_of
from pytest_urlcontext.evidence.urls import normalise, selects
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


def distinct_targets(urls: Iterable[str]) -> list[Target]:
    """Give a target for each page, in the first spelling that has the page's credential."""
    secrets = Secrets()
    targets: dict[str, Target] = {}
    for url in urls:
        target = Target.of(url.replace("${", "$%7B"), secrets)  # in a saved list, that would name a variable
        if target.key not in targets or targets[target.key].lacks_its_credential:
            targets[target.key] = target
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
