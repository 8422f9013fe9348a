"""Removing the credentials that a body carries in its fields: JSON, a form, multipart or XML."""

from __future__ import annotations

import json
import re
from functools import lru_cache
from typing import Any, Literal

from pytest_urlcontext.evidence.redaction import (
    REDACTED,
    SHORTEST_GUESS,
    is_a_signature,
    looks_like_a_path,
    redact_urls,
    shortest_credential,
)
from pytest_urlcontext.providers.json_values import parse_json
from pytest_urlcontext.scrubbing.secrets import Secrets

_FieldKind = Literal["reference", "map", "user_data"]
# The fields of a model request that have rules of their own. Names are in lower case here, without underscores.
_NAMES_BY_KIND: dict[_FieldKind, re.Pattern[str]] = {
    # These fields name a secret that the service keeps. They are redacted too, but an echo of such a name is harmless.
    "reference": re.compile(r".*(secretversion|apikeysecret|credentialsecret)|credential"),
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
_COULD_BE_A_KEY = re.compile(r"(?=.*\d)[\w+/=.:~-]+")
_FIELDS_OF_A_THOUGHT = frozenset({"type", "text", "thinking", "thought"})

_FORM = re.compile(r"[\w.%\[\]-]+=[^&\s]*(&[\w.%\[\]-]+=[^&\s]*)*+\s*")
_PART = re.compile(r'; name="(?P<name>[\w.-]{1,64})"\r\n(?:[^\r\n]+\r\n){0,4}\r\n(?P<value>[^\r]*)(?=\r\n--)')
_ELEMENT = re.compile(r"<(?:[\w.-]{1,64}:)?(?P<name>[\w.-]{1,64})(?:\s[^<>]*)?(?<!/)>(?P<value>[^<]+)(?=</)")


@lru_cache(maxsize=1024)
def _kind_of_field(name: str) -> _FieldKind | None:
    plain_name = name.replace("_", "").lower()
    for kind, pattern in _NAMES_BY_KIND.items():
        if pattern.fullmatch(plain_name):
            return kind
    return None


def _is_a_credential(holder: dict[str, Any], name: str) -> bool:
    """Say whether an object's field is a credential, by its name, its value and the fields beside it."""
    shortest = shortest_credential(name)
    if shortest is None:
        return False
    value = holder[name]
    is_a_thoughts_signature = is_a_signature(name) and not _FIELDS_OF_A_THOUGHT.isdisjoint(holder)
    is_a_piece_of_text = "logprob" in holder or (isinstance(value, dict) and "logprob" in value)
    if is_a_thoughts_signature or is_a_piece_of_text:
        return False
    if shortest < SHORTEST_GUESS:
        return isinstance(value, dict | list | None) or (isinstance(value, str) and len(value) >= shortest)
    # A field called `key` is far more often the name of an entry or a file.
    is_long_enough = isinstance(value, str) and len(value) >= shortest
    return is_long_enough and _COULD_BE_A_KEY.fullmatch(value) is not None and not looks_like_a_path(value)


def without_credentials(value: Any, secrets: Secrets) -> Any:
    """Give a model request's JSON with its credentials redacted, and have `secrets` learn each credential.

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
        if item == REDACTED:
            continue
        if kind == "reference" and isinstance(item, str | None):
            new = REDACTED
        elif _is_a_credential(value, name):
            _learn(item, name, secrets)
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


def without_credential_fields(value: Any) -> Any:
    """Give any other JSON with its credentials redacted. It keeps its shape, since an app may read it at replay."""
    if isinstance(value, list):
        return list(map(without_credential_fields, value))
    if not isinstance(value, dict):
        return value
    return {
        name: _with_every_text_redacted(item) if _is_a_credential(value, name) else without_credential_fields(item)
        for name, item in value.items()
    }


def _with_every_text_redacted(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_every_text_redacted(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_every_text_redacted, value))
    return REDACTED if isinstance(value, str) else value


def _learn(credential: Any, name: str, secrets: Secrets) -> None:
    if isinstance(credential, str):
        secrets.learn(credential)
    _with_every_value_redacted(credential, name, secrets)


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


def without_credentials_in(body: bytes, content_type: str) -> bytes:
    """Give a body with its credential fields redacted. All its other bytes stay."""
    text = body.decode("latin-1")
    if "x-www-form-urlencoded" in content_type or _FORM.fullmatch(text):
        text = redact_urls(f"?{text}").removeprefix("?")
    elif "multipart/" in content_type:
        text = _PART.sub(_redacted_field, text)
    elif "xml" in content_type or text.startswith("<?xml"):
        text = _ELEMENT.sub(_redacted_field, text)
    elif text.startswith("{") and re.search(r"}\r?\n{", text):
        return b"\n".join(map(_redacted_line, body.split(b"\n")))
    return text.encode("latin-1")


def _redacted_field(field: re.Match[str]) -> str:
    """Give a match that ends in a field's value, with that value redacted if it is a credential."""
    as_json = {field["name"]: field["value"]}
    if without_credential_fields(as_json) == as_json:
        return field[0]
    return field[0].removesuffix(field["value"]) + REDACTED


def _redacted_line(line: bytes) -> bytes:
    value = parse_json(line.decode(errors="replace"))
    redacted = without_credential_fields(value)
    return line if redacted == value else json.dumps(redacted).encode()
