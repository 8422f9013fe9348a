"""Credentials that a model request carries in its body, such as an MCP server's token."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any, Literal

from pytest_urlcontext.evidence.redaction import REDACTED
from pytest_urlcontext.scrubbing.secrets import SHORTEST_GUESS, Secrets

Kind = Literal["credential", "reference", "map", "the user's", "other"]

# Names are in lower case here, without underscores.
_KINDS: dict[Kind, re.Pattern[str]] = {
    "credential": re.compile(
        r".*(apikey(string)?|(access|id|refresh|auth(orization)?|bearer|credit|session)token|password|clientsecret)"
        r"|token|authorization|.*credentials|.*secret(access)?key"
    ),
    # These name a secret that the service keeps. They go too, and an echo of one is harmless.
    "reference": re.compile(r".*(secret(version)?|credential)"),
    # Any header or variable may be the credential, whatever its name.
    "map": re.compile(r"(extra)?headers|transform|env"),
    "the user's": re.compile(
        r"args|arguments|response|result|parameters|properties|.*schema|inputexamples|functiondeclarations|function"
        r"|responseformat|output(config|format)|labels|.*metadata"
    ),
}
_A_SETTING = re.compile(r"(application|text)/|https?://|/")


@lru_cache(maxsize=1024)
def kind_of_field(name: str) -> Kind:
    plain = name.replace("_", "").lower()
    return next((kind for kind, pattern in _KINDS.items() if pattern.fullmatch(plain)), "other")


def without_credentials(value: Any, secrets: Secrets) -> Any:
    """`value` itself where it holds none. `secrets` learns those that it does hold."""
    if isinstance(value, list):
        items = [without_credentials(item, secrets) for item in value]
        return items if any(new is not old for new, old in zip(items, value, strict=True)) else value
    if not isinstance(value, dict):
        return value
    changes = {}
    for name, item in value.items():
        kind = kind_of_field(name)
        if kind in ("credential", "reference") and isinstance(item, str | None):
            secrets.learn(item or "" if kind == "credential" else "")
            new = item if item == REDACTED else REDACTED
        elif kind == "map":
            new = _every_value(item, name, secrets)
        elif kind == "the user's" or not isinstance(item, dict | list) or _is_a_functions_input(value, name):
            continue
        else:
            new = without_credentials(item, secrets)
        if new is not item:
            changes[name] = new
    return value | changes if changes else value


def _is_a_functions_input(holder: dict[str, Any], name: str) -> bool:
    return name == "input" and str(holder.get("type")).endswith("tool_use")


def _every_value(value: Any, name: str, secrets: Secrets) -> Any:
    if isinstance(value, dict):
        return {key: _every_value(item, name if key == "value" else key, secrets) for key, item in value.items()}
    if isinstance(value, list):
        return [_every_value(item, name, secrets) for item in value]
    if isinstance(value, str):
        secrets.learn_headers({name: [value]})
        if not _A_SETTING.match(token := value.rpartition(" ")[2]):
            secrets.learn(token, SHORTEST_GUESS)
    return REDACTED
