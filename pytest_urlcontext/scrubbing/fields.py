"""Removing the credentials that a model request carries in its body, such as an MCP server's token."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any, Literal

from pytest_urlcontext.evidence.redaction import REDACTED
from pytest_urlcontext.scrubbing.secrets import SHORTEST_GUESS, Secrets

_FieldKind = Literal["credential", "reference", "map", "user_data", "other"]

# Names are in lower case here, without underscores.
_NAMES_BY_KIND: dict[_FieldKind, re.Pattern[str]] = {
    "credential": re.compile(
        r".*(apikey(string)?|(access|id|refresh|auth(orization)?|bearer|credit|session)token|password|clientsecret)"
        r"|token|authorization|.*credentials|.*secret(access)?key"
    ),
    # These fields name a secret that the service keeps. They are redacted too, but an echo of such a name is harmless.
    "reference": re.compile(r".*(secret(version)?|credential)"),
    # Any header or variable may be the credential, whatever its name.
    "map": re.compile(r"(extra)?headers|transform|env"),
    # What lies below these fields is the user's own, and is left alone.
    "user_data": re.compile(
        r"args|arguments|response|result|parameters|properties|.*schema|inputexamples|functiondeclarations|function"
        r"|responseformat|output(config|format)|labels|.*metadata"
    ),
}
# A media type, a URL or a path is a setting, and no secret to look for elsewhere.
_A_SETTING = re.compile(r"(application|text)/|https?://|/")


@lru_cache(maxsize=1024)
def _kind_of_field(name: str) -> _FieldKind:
    plain_name = name.replace("_", "").lower()
    for kind, pattern in _NAMES_BY_KIND.items():
        if pattern.fullmatch(plain_name):
            return kind
    return "other"


def without_credentials(value: Any, secrets: Secrets) -> Any:
    """Give a JSON value with its credentials redacted, and have `secrets` learn each credential.

    `value` is never edited. Where it holds no credential, the very same object is given back.
    """
    if isinstance(value, list):
        items = [without_credentials(item, secrets) for item in value]
        changed = any(new is not old for new, old in zip(items, value, strict=True))
        return items if changed else value
    if not isinstance(value, dict):
        return value
    changes = {}
    for name, item in value.items():
        kind = _kind_of_field(name)
        if kind in ("credential", "reference") and isinstance(item, str | None):
            if item == REDACTED:
                continue
            if kind == "credential" and item:
                secrets.learn(item)
            new = REDACTED
        elif kind == "map":
            new = _with_every_value_redacted(item, name, secrets)
        elif kind == "user_data" or not isinstance(item, dict | list) or _is_a_functions_input(value, name):
            continue
        else:
            new = without_credentials(item, secrets)
        if new is not item:
            changes[name] = new
    return value | changes if changes else value


def _is_a_functions_input(holder: dict[str, Any], name: str) -> bool:
    return name == "input" and str(holder.get("type")).endswith("tool_use")


def _with_every_value_redacted(value: Any, name: str, secrets: Secrets) -> Any:
    """Redact all the values in a map of headers or variables, and have `secrets` learn any that may be a credential.

    `name` is the key that `value` is under. A key called "value" says nothing, so the key above it counts instead.
    """
    if isinstance(value, dict):
        return {
            key: _with_every_value_redacted(item, name if key == "value" else key, secrets)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_with_every_value_redacted(item, name, secrets) for item in value]
    if isinstance(value, str):
        secrets.learn_headers({name: [value]})
        last_word = value.rpartition(" ")[2]
        if not _A_SETTING.match(last_word):
            secrets.learn(last_word, SHORTEST_GUESS)
    return REDACTED
