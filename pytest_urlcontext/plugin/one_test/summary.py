"""What a finished test hands on to the run's summary and reports."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import reduce
from typing import TypedDict

from pytest_urlcontext.evidence.call import REROUTED, UNKNOWN_MODEL
from pytest_urlcontext.evidence.models import same_model
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.evidence.result import BULK, Result
from pytest_urlcontext.evidence.turn import untried_mentions
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.markers import MarkerError, pinned_model
from pytest_urlcontext.plugin.one_test.owner import Owner
from pytest_urlcontext.plugin.one_test.watched import WatchedTest
from pytest_urlcontext.report.figures import tally
from pytest_urlcontext.report.text import number
from pytest_urlcontext.report.wording import served_by_others, status_summary, tool_tokens
from pytest_urlcontext.wire.http.json_values import map_strings


class TestSummary(TypedDict):
    """Plain data, which xdist can carry to the controller. Files are those of the test and its shared fixtures."""

    outcome: str | None
    mode: str
    address: str
    """The argument that selects the test, where a command of ours may name it."""
    can_resume: bool
    """Whether it was inconclusive for a reason that may pass."""
    own_model: str | None
    """The model that --urlcontext-model decides for it. None if it takes none, or is pinned."""
    stored_model: str | None
    """The model whose cassette it was compared with, if it has none for its own."""
    models_asked: list[str]
    served_by_others: list[str]
    paths: list[str]
    not_replaced: dict[str, str]
    """Each file's name, and the reason."""
    reconstructed: list[str]
    drifted: list[str]
    lacks_cassette: bool
    untried_urls: list[str]
    tallies: dict[str, dict[str, int]]
    """Each shared fixture's under its name, and the test's own under none."""
    result: str | None
    """A `Result` as JSON, where one is needed."""


def summary_of(test: WatchedTest) -> TestSummary:
    found, owners, settings = test.recorder.log.with_entries(), test.owners, test.settings
    shown = settings.reports or settings.models[1:] or settings.swaps or test.all_changes is not None
    fixtures = dict.fromkeys(call.fixture for call, _ in found)
    real = [call for call, _ in found if not call.scripted]
    reconstructed = [info.path for owner in owners if (info := owner.file.info) and info.origin == "reconstructed"]
    # A reconstructed response names the model whose figures it has, which no service put in another's place.
    served = [call for call, entry in found if not (reconstructed and entry.source == "replayed")]
    return TestSummary(
        outcome=test.outcome,
        mode=test.file.mode,
        address=commands.address(test.item) if test.outcome == "inconclusive" or settings.verify else "",
        can_resume=_can_resume(test),
        own_model=test.model if test.model in settings.models and not _is_pinned(test) else None,
        stored_model=_stored_model(test),
        models_asked=sorted({call.model for call in real if call.model}),
        served_by_others=list(map(_hider(test), served_by_others(served))),
        paths=[str(fixture.path) for fixture in test.shared] + [str(test.file.path)] * (test.file.mode != "live"),
        not_replaced={owner.file.name: owner.not_replaced for owner in owners if owner.not_replaced},
        reconstructed=reconstructed,
        drifted=[_drifted(owner) for owner in owners if owner.recorder.problems.drifted],
        lacks_cassette=any(owner.recorder.problems.lacked_a_cassette for owner in owners),
        untried_urls=list(map(_hider(test), untried_mentions([call for call, _ in found]))),
        tallies={name or "": tally([(c, e.source) for c, e in found if c.fixture == name]) for name in fixtures},
        result=_result(test) if shown else None,
    )


def _can_resume(test: WatchedTest) -> bool:
    if test.outcome != "inconclusive" or test.recorder.suite.name:
        return False
    outages = [owner.recorder.log.outage() for owner in test.owners]
    return not any(outage and outage.status in (UNKNOWN_MODEL, REROUTED) for outage in outages)


def _is_pinned(test: WatchedTest) -> bool:
    try:
        return pinned_model(test.item) is not None
    except MarkerError:  # the test has failed for that
        return False


def _stored_model(test: WatchedTest) -> str | None:
    if test.model is None or test.settings.swaps:
        return None
    stored = [call.model for call in test.stored_calls if call.model and call.tool_enabled]
    if any(same_model(test.model, model) for model in stored):
        return None
    return stored[0] if stored else None


def _drifted(owner: Owner) -> str:
    recorder = owner.recorder.suite.name
    return f"{recorder} in {redact_urls(owner.item.nodeid)}" if recorder else owner.file.name


def _hider(test: WatchedTest) -> Callable[[str], str]:
    return lambda text: reduce(lambda so_far, owner: owner.file.filters.hide(so_far), test.owners, text)


def _result(test: WatchedTest) -> str:
    found, changes = test.recorder.log.for_comparison(test.file.ignored), test.all_changes
    result = Result(
        test=test.name,
        nodeid=redact_urls(test.item.nodeid),
        model=test.shown_model,
        outcome=test.outcome,
        calls=tuple(call for call, _ in found),
        sources=tuple(entry.source for _, entry in found),
        cassette=next(filter(None, (owner.file.info for owner in reversed(test.owners))), None),
        changes=None if changes is None else tuple(changes),
        stored_calls=tuple(test.stored_calls),
    )
    return json.dumps(map_strings(result.model_dump(mode="json", exclude=BULK, exclude_defaults=True), _hider(test)))


def junit_properties(test: WatchedTest) -> list[tuple[str, object]]:
    log = test.recorder.log
    return [
        ("urlcontext_statuses", status_summary(log.calls())),
        ("urlcontext_tool_tokens", number(tool_tokens(log.calls())).replace(",", "")),
        ("urlcontext_sources", ", ".join(dict.fromkeys(entry.source for _, entry in log.with_entries()))),
    ]
