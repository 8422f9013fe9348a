"""Fixtures of wider scope than a function, which belong to no one test."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import pytest

from pytest_urlcontext.client.credentials import placeholders
from pytest_urlcontext.plugin import places
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.plugin.watch import failure
from pytest_urlcontext.recording.bystander import Bystander
from pytest_urlcontext.recording.transports import intercepting

__tracebackhide__ = True


@contextmanager
def setting_up(item: pytest.Item, name: str, scope: str) -> Iterator[None]:
    """For a test that is to replay, such a fixture may build a client with no key, and may not call the model."""

    def refuse() -> BaseException:
        return failure(
            f"The {scope}-scoped fixture {name!r} calls the model, and no test's cassette can hold that call.",
            "Give the fixture function scope. One that only builds a client may have any scope.",
        )

    config = item.config
    mode = config.getoption("record_mode", None) or "none"
    live = config.stash[SETTINGS].verify or config.getoption("disable_recording", False)
    with ExitStack() as stack:
        if "url_context_stub" in getattr(item, "fixturenames", ()) or (mode == "none" and not live):
            stack.enter_context(placeholders())
            stack.enter_context(intercepting(Bystander(refuse)))
        elif mode == "once" and not live and _has_cassette(item):
            stack.enter_context(placeholders())
        yield


def _has_cassette(item: pytest.Item) -> bool:
    stem, folder = places.own_stem(item), places.module_folder(item.config, item.path)
    return any(path.stem.partition("@")[0] == stem for path in folder.glob("*.yaml"))
