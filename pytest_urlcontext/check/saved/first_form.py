"""A folder as 0.2 saved it: a module with a test for each URL, signed so that an edit can be told."""

from __future__ import annotations

import ast
import hashlib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.evidence.urls import normalise

_SIGNATURE_START = "\n\n# "
_SIGNATURE = _SIGNATURE_START + "`urlcontext check` wrote this, and leaves it alone once you edit it ({}).\n"


@dataclass
class FirstForm:
    """What such a folder holds. With no module, as after a run that was killed, it is only cassettes."""

    is_edited: bool = False
    urls: list[str] = field(default_factory=list)
    models: list[str] = field(default_factory=list)
    cassettes: dict[tuple[str, str], Path] = field(default_factory=dict)
    """Each cassette, under its normalised URL and its model. Some may be of pages that the module has lost."""


def read_first_form(source: str | None, cassettes: Path) -> FirstForm:
    """Read a module's source, and the cassettes in its folder."""
    found = FirstForm(is_edited=source is not None and not _is_signed(source))
    texts = _texts_in(source or "")
    # A page may have a file from a run with one model and another from a run with several. The module's own comes last.
    has_several_models = "url_context_model" in texts
    for path in sorted(cassettes.glob("test_*.yaml"), key=lambda path: ("[" in path.stem) == has_several_models):
        with suppress(CassetteError):  # its page is then asked again, and the file stays
            cassette = load_cassette(path, path.name)
            calls = cassette.calls() if cassette else []
            model = cassette.label.model if cassette and cassette.label else None
            if model and calls and len(calls[0].requested_urls) == 1:
                found.cassettes[normalise(calls[0].requested_urls[0]), model] = path
    found.urls = _urls_in(source or "")
    recorded = {model for _, model in found.cassettes}
    found.models = [text for text in texts if text in recorded]
    return found


def _is_signed(source: str) -> bool:
    unsigned = source.rpartition(_SIGNATURE_START)[0]
    return source == unsigned + _SIGNATURE.format(hashlib.sha256(unsigned.encode()).hexdigest()[:8])


def _nodes_in(source: str) -> list[ast.AST]:
    with suppress(SyntaxError, ValueError):
        return sorted(ast.walk(ast.parse(source)), key=lambda node: getattr(node, "lineno", 0))
    return []


def _texts_in(source: str) -> list[str]:
    constants = [node.value for node in _nodes_in(source) if isinstance(node, ast.Constant)]
    return list(dict.fromkeys(each for each in constants if isinstance(each, str)))


def _urls_in(source: str) -> list[str]:
    """Give the URL of each `fetch` and `sample`."""
    calls = [node for node in _nodes_in(source) if isinstance(node, ast.Call) and node.args]
    arguments = [call.args[0] for call in calls if getattr(call.func, "attr", None) in ("fetch", "sample")]
    return [each.value for each in arguments if isinstance(each, ast.Constant) and isinstance(each.value, str)]
