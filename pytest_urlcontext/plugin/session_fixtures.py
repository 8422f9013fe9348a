"""Session-scoped forms of two of our fixtures. A test gets them if a fixture of wider scope asks for one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import pytest

from pytest_urlcontext.plugin.fixtures import build_url_context
from pytest_urlcontext.plugin.options import Settings

if TYPE_CHECKING:
    from pytest_urlcontext.client.url_context import UrlContext
    from pytest_urlcontext.recording.recording import Recording


@pytest.fixture(scope="session")
def url_context(
    pytestconfig: pytest.Config, url_context_model: str, url_context_client_options: dict[str, Any]
) -> UrlContext:
    """Ask the model under test to read URLs, from a class, module, package or session fixture."""
    return build_url_context(pytestconfig, url_context_model, url_context_client_options, _current_recording)


@pytest.fixture(scope="session")
def url_context_model(request: pytest.FixtureRequest, _urlcontext_settings: Settings) -> str:
    """Give the name of the model under test, to a class, module, package or session fixture."""
    return str(getattr(request, "param", _urlcontext_settings.models[0]))


def _current_recording() -> Recording:
    """Give the recording of the shared fixture or the test that is running."""
    from pytest_urlcontext.transport.patching import ACTIVE

    if not ACTIVE:
        pytest.fail("url_context was used outside a test of ours, and outside a fixture that one uses.", pytrace=False)
    return cast("Recording", ACTIVE[-1].get_handler())
