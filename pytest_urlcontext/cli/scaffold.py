"""`urlcontext init`: a first spec that is green with no key."""

from __future__ import annotations

import json
import os
import shlex
from dataclasses import replace
from pathlib import Path

from pytest_urlcontext.cassette.contents import Cassette, CassetteError
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.cassette.names import with_model
from pytest_urlcontext.cassette.saving import save_cassette, write_whole
from pytest_urlcontext.cli.inputs import settings_for
from pytest_urlcontext.client import DEFAULT_MODEL
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.models import is_claude
from pytest_urlcontext.providers.endpoint import endpoint_of
from pytest_urlcontext.providers.request import for_model

_EXAMPLE = Path(__file__).with_name("example")
_SPEC = "test_url_context_example.py"
_IMPORT = "from pytest_urlcontext import expect_status, max_tool_tokens"
_PIN = "\n\npytestmark = urlcontext(model={})"


def init(folder: Path) -> int:
    """Write the example spec in `folder`, and give the exit code.

    Its cassettes are for the project's models, and go in the project's cassette folder. Raises InputError.
    """
    module = folder / _SPEC
    settings = settings_for(module)
    # The spec has another suffix in the package, so that no test run collects it there.
    source = (_EXAMPLE / f"{_SPEC}.txt").read_text("utf-8")
    models = [model for model in settings.models if not is_claude(model)]
    is_pinned = models != settings.models
    if is_pinned:
        pinned_model = models[0] if models else DEFAULT_MODEL
        models = [pinned_model]
        pin = _PIN.format(json.dumps(pinned_model))
        source = source.replace(_IMPORT, f"{_IMPORT}, urlcontext{pin}")
    cassettes = {}
    for model in models:
        for example in sorted(_EXAMPLE.glob("*.yaml")):
            test = example.stem.partition("@")[0]
            path = settings.cassettes / f"{with_model(test, model)}.yaml"
            cassettes[_relative_if_below_here(path)] = _cassette_for_project(example, model, settings.tool_parts)
    _write_new_files(module, source, cassettes)
    if is_pinned:
        print(f"\nThe example's figures are Gemini's, and the project asks Claude, so it is pinned to {models[0]}.")
    spec = shlex.quote(str(module))
    print(f"\nReplay it, with no key:\n  pytest {spec}")
    print(f"Then record your own, with GEMINI_API_KEY set:\n  pytest {spec} --record-mode=rewrite")
    return 0


def _relative_if_below_here(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _cassette_for_project(example: Path, model: str, tool_parts: bool) -> Cassette:
    """Give an example's cassette with the request that this project will make. The response stays the study's."""
    cassette = load_cassette(example, example.name)
    assert cassette is not None
    assert cassette.label is not None
    (exchange,) = cassette.exchanges
    request = for_model(exchange.request, model)
    if tool_parts:
        body = request.json | {"toolConfig": {"includeServerSideToolInvocations": True}}
        request = replace(request, body=json.dumps(body).encode())
    exchange = replace(exchange, request=request, endpoint=endpoint_of(request))
    return Cassette([exchange], cassette.label.model_copy(update={"model": model}))


def _write_new_files(module: Path, source: str, cassettes: dict[Path, Cassette]) -> None:
    """Write the spec and its cassettes, or nothing if any of the files exists. Raises InputError."""
    for target in [module, *cassettes]:
        if os.path.lexists(target):
            raise InputError(f"{target} exists already, so nothing was written")
    try:
        write_whole(module, source.encode())
        print(f"wrote {module}")
        for target, cassette in cassettes.items():
            save_cassette(target, str(target), cassette)
            print(f"wrote {target}")
    except OSError as error:
        raise InputError(f"cannot write {module}: {error.strerror}") from None
    except CassetteError as error:
        raise InputError(str(error)) from None
