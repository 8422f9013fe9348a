"""Session-scoped twins of two of our fixtures. A test gets them if a fixture of wider scope asks for one."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import pytest

from pytest_urlcontext.plugin.fixtures import build_url_context
from pytest_urlcontext.plugin.options import Settings

if TYPE_CHECKING:
    from pytest_urlcontext.client.url_context import UrlContext


@pytest.fixture(scope="session")
def url_context(
    pytestconfig: pytest.Config, url_context_model: str, url_context_client_options: dict[str, Any]
) -> UrlContext:
    """Ask the model under test to read URLs, from a class, module, package or session fixture."""
    from pytest_urlcontext.plugin.one_test.owner import current_recorder

    get_recorder = partial(current_recorder, pytestconfig)
    return build_url_context(pytestconfig, url_context_model, url_context_client_options, get_recorder)


@pytest.fixture(scope="session")
def url_context_model(request: pytest.FixtureRequest, _urlcontext_settings: Settings) -> str:
    """Give the name of the model under test, to a class, module, package or session fixture."""
    return str(getattr(request, "param", _urlcontext_settings.models[0]))
