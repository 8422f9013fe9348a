"""The fixtures. Each imports what it needs, so that a run without them loads nothing heavy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pytest

from pytest_urlcontext.plugin.options import SETTINGS, Settings
from pytest_urlcontext.real_disk import real_disk

if TYPE_CHECKING:
    from pytest_urlcontext.client.pool import ClientPool
    from pytest_urlcontext.client.stub import UrlContextStub
    from pytest_urlcontext.client.url_context import UrlContext
    from pytest_urlcontext.evidence.call import Call
    from pytest_urlcontext.plugin.one_test.saved_page import SavedPage
    from pytest_urlcontext.plugin.one_test.watched import WatchedTest
    from pytest_urlcontext.recording.recorder import Recorder
    from pytest_urlcontext.transport.gateway import UrlContextGateway

__tracebackhide__ = True

WATCH: pytest.StashKey[WatchedTest] = pytest.StashKey()
"""On a test of ours, from its set-up to the report of its teardown."""
ONE_MODEL_ONLY = pytest.StashKey[bool]()
"""On a test that asked for `url_context_model` too late to be run once for each model."""
_POOL: pytest.StashKey[ClientPool] = pytest.StashKey()


@pytest.fixture
def url_context(
    url_context_model: str, _urlcontext_watch: WatchedTest, url_context_client_options: dict[str, Any]
) -> UrlContext:
    """Ask the model under test to read URLs, with fetch(), ask(), sample(), self_report() or read_canary().
    Each gives the evidence of what was read. The same methods can be awaited on `url_context.aio`.
    """
    recorder = _urlcontext_watch.recorder
    recorder.file.scrubber.secrets.learn(str(url_context_client_options.get("api_key") or ""))
    config = _urlcontext_watch.config
    is_a_saved_page = _urlcontext_watch.page is not None
    return build_url_context(config, url_context_model, url_context_client_options, lambda: recorder, is_a_saved_page)


@real_disk()
def build_url_context(
    config: pytest.Config,
    model: str,
    options: dict[str, Any],
    get_recorder: Callable[[], Recorder],
    is_a_saved_page: bool = False,
) -> UrlContext:
    """Build a `url_context` for `model`. Its SDK client comes from a pool that the whole run shares."""
    from pytest_urlcontext.client.pool import ClientPool
    from pytest_urlcontext.client.url_context import UrlContext

    if _POOL not in config.stash:
        config.stash[_POOL] = ClientPool()
        config.add_cleanup(config.stash[_POOL].close)
    get_client = partial(config.stash[_POOL].get, options)
    tool_parts = config.stash[SETTINGS].tool_parts and not is_a_saved_page  # `urlcontext check` asks without them
    return UrlContext(get_client, model, get_recorder, tool_parts)


@pytest.fixture
def url_context_calls(_urlcontext_watch: WatchedTest) -> Sequence[Call]:
    """Give the test's model calls so far, in order, whichever client made them."""
    from pytest_urlcontext.recording.log import Calls

    return Calls(_urlcontext_watch.recorder.log)


@pytest.fixture
def url_context_model(request: pytest.FixtureRequest, _urlcontext_settings: Settings) -> str:
    """Give the name of the model under test, to hand to your app's own code."""
    from pytest_urlcontext.plugin.markers import pinned_model

    model = pinned_model(request.node) or getattr(request, "param", None)
    if model is None and len(_urlcontext_settings.models) > 1:
        request.node.stash[ONE_MODEL_ONLY] = True
    return str(model or _urlcontext_settings.models[0])


@pytest.fixture(scope="session")
def url_context_client_options() -> dict[str, Any]:
    """Give the keyword arguments for the genai.Client that `url_context` uses. There are none by default.
    Override this fixture, at any scope, to use Vertex AI, a gateway or a time-out.
    """
    return {}


@pytest.fixture
def url_context_stub(_urlcontext_watch: WatchedTest) -> UrlContextStub:
    """Answer the test's Gemini calls from a script, which you write with page(), answer() and error()."""
    return _urlcontext_watch.script()


@pytest.fixture
def url_context_page(_urlcontext_watch: WatchedTest) -> SavedPage:
    """Give a test that is marked `saved_pages` its page: the `url`, and how many `times` to ask for it."""
    page = _urlcontext_watch.page
    if page is None:
        pytest.fail("url_context_page needs the marker saved_pages.", pytrace=False)
    if page.why_skipped:
        pytest.skip(page.why_skipped)
    return page.value


@pytest.fixture(scope="session")
def url_context_gateway(pytestconfig: pytest.Config) -> Iterator[UrlContextGateway]:
    """Record, replay and judge the model calls of another process, which you start with this fixture's `env`."""
    from pytest_urlcontext.plugin.one_test.owner import open_recorders
    from pytest_urlcontext.transport.gateway import serving

    def innermost_recorder() -> Recorder | None:
        recorders = open_recorders(pytestconfig)
        return recorders[-1] if recorders else None

    with serving(innermost_recorder) as gateway:
        yield gateway


@pytest.fixture(scope="session")
def _urlcontext_settings(pytestconfig: pytest.Config) -> Settings:
    """Give the run's settings.

    Where this is among a test's fixtures, the test's `url_context_model` is ours and not an override.
    """
    return pytestconfig.stash[SETTINGS]


@pytest.fixture
def _urlcontext_watch(request: pytest.FixtureRequest) -> Iterator[WatchedTest]:
    """Record or replay the test's model calls, from before its other function-scoped fixtures until after them."""
    with real_disk():
        from pytest_urlcontext.plugin.one_test.watched import WatchedTest

        test = WatchedTest(request.node)
        test.open(request)
    request.node.stash[WATCH] = test
    yield test
    with real_disk():
        test.close()
