"""The fixtures. Each imports what it needs, so that a run without them loads nothing heavy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pytest

from pytest_urlcontext.plugin.options import SETTINGS, Settings
from pytest_urlcontext.real_disk import real_disk

if TYPE_CHECKING:
    from pytest_urlcontext.check.expectation import SavedPage
    from pytest_urlcontext.client.pool import ClientPool
    from pytest_urlcontext.client.stub import UrlContextStub
    from pytest_urlcontext.client.url_context import UrlContext
    from pytest_urlcontext.evidence.call import Call
    from pytest_urlcontext.plugin.shared import SharedFixtures
    from pytest_urlcontext.plugin.watched import WatchedTest
    from pytest_urlcontext.recording.recording import Recording
    from pytest_urlcontext.transport.gateway import UrlContextGateway

__tracebackhide__ = True

WATCH: pytest.StashKey[WatchedTest] = pytest.StashKey()
"""On a test of ours, from its set-up to the report of its teardown."""
SHARED: pytest.StashKey[SharedFixtures] = pytest.StashKey()
"""On the config, once a test of ours is collected."""
RUNNING = pytest.StashKey[pytest.Item]()
"""On the config: the test whose set-up began last."""
ONE_MODEL_ONLY = pytest.StashKey[bool]()
"""On a test that asked for `url_context_model` too late to be run once for each model."""
_IS_WATCHING = pytest.StashKey[bool]()
_POOL: pytest.StashKey[ClientPool] = pytest.StashKey()


@pytest.fixture
def url_context(
    url_context_model: str, _urlcontext_watch: WatchedTest, url_context_client_options: dict[str, Any]
) -> UrlContext:
    """Ask the model under test to read URLs, with fetch(), ask(), sample(), self_report() or read_canary().
    Each gives the evidence of what was read. The same methods can be awaited on `url_context.aio`.
    """
    recording = _urlcontext_watch.recording
    recording.file.scrubber.secrets.learn(str(url_context_client_options.get("api_key") or ""))
    config = _urlcontext_watch.config
    is_a_saved_page = _urlcontext_watch.page is not None
    return build_url_context(config, url_context_model, url_context_client_options, lambda: recording, is_a_saved_page)


@real_disk()
def build_url_context(
    config: pytest.Config,
    model: str,
    options: dict[str, Any],
    get_recording: Callable[[], Recording],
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
    return UrlContext(get_client, model, get_recording, tool_parts)


@pytest.fixture
def url_context_calls(_urlcontext_watch: WatchedTest) -> Sequence[Call]:
    """Give the test's model calls so far, in order, whichever client made them."""
    from pytest_urlcontext.recording.log import Calls

    return Calls(_urlcontext_watch.recording.log)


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
def url_context_page(request: pytest.FixtureRequest, _urlcontext_watch: WatchedTest) -> SavedPage:
    """Give a test that is marked `saved_pages` its page: the `url`, and how many `times` to ask for it."""
    from pytest_urlcontext.plugin import commands

    page = _urlcontext_watch.page
    if page is None:
        pytest.fail("url_context_page needs the marker saved_pages.", pytrace=False)
    if page.is_not_asked_yet:
        pytest.skip(f"not asked yet: {commands.check(request.config, request.param.list_path.parent)}")
    return page.saved_page


@pytest.fixture(scope="session")
def url_context_gateway(pytestconfig: pytest.Config) -> Iterator[UrlContextGateway]:
    """Record, replay and judge the model calls of another process, which you start with this fixture's `env`."""
    from pytest_urlcontext.transport.gateway import serving

    stash = pytestconfig.stash
    with serving(
        lambda: SHARED in stash and WATCH not in stash[RUNNING].stash and stash[SHARED].keys.replays(stash[RUNNING])
    ) as gateway:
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
    item, stash = request.node, request.config.stash
    with real_disk():
        from pytest_urlcontext.plugin.collection import overlap_failure
        from pytest_urlcontext.plugin.watched import WatchedTest

        if stash.get(_IS_WATCHING, False):
            raise overlap_failure("A plugin", "Run it with no such plugin, or under pytest-xdist.")
        test = WatchedTest(item, stash[SHARED].used_by(item) if SHARED in stash else [], request)
        test.begin()
    item.stash[WATCH] = test
    stash[_IS_WATCHING] = True
    yield test
    stash[_IS_WATCHING] = False
    with real_disk():
        test.close()
