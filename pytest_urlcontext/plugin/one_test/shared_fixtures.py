"""Fixtures of wider scope than a function, which belong to no one test."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import pytest

from pytest_urlcontext.client.credentials import placeholders
from pytest_urlcontext.intercept.patches import intercepting
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.failures import failure
from pytest_urlcontext.plugin.one_test.setup import mode_of
from pytest_urlcontext.recording.bystander import Bystander

__tracebackhide__ = True


@contextmanager
def setting_up(item: pytest.Item, name: str, scope: str) -> Iterator[None]:
    """For a test that is to replay, such a fixture may build a client with no key, and may not call the model."""

    def refuse() -> BaseException:
        return failure(
            f"The {scope}-scoped fixture {name!r} calls the model, and no test's cassette can hold that call.",
            "Give the fixture function scope. One that only builds a client may have any scope.",
        )

    # The test's own fixtures do not exist yet, so the command line alone decides.
    mode = mode_of(item.config, {}, lambda option: item.config.getoption(option, None))
    with ExitStack() as stack:
        if "url_context_stub" in getattr(item, "fixturenames", ()) or mode == "none":
            stack.enter_context(placeholders())
            stack.enter_context(intercepting(Bystander(refuse)))
        elif mode == "once" and _has_cassette(item):
            stack.enter_context(placeholders())
        yield


def _has_cassette(item: pytest.Item) -> bool:
    stem, folder = paths.own_stem(item), paths.module_folder(item.config, item.path)
    return any(path.stem.partition("@")[0] == stem for path in folder.glob("*.yaml"))
