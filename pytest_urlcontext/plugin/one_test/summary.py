"""What a finished test hands on to the run's summary and reports."""

from __future__ import annotations

import json
from functools import partial
from typing import TypedDict

from pytest_urlcontext.evidence.call import REROUTED, UNKNOWN_MODEL
from pytest_urlcontext.evidence.models import same_model
from pytest_urlcontext.evidence.result import BULKY_FIELDS, CassetteInfo, PageResult, Result
from pytest_urlcontext.evidence.turn import untried_mentions
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.markers import MarkerError, pinned_model
from pytest_urlcontext.plugin.one_test.owner import Owner
from pytest_urlcontext.plugin.one_test.watched import WatchedTest
from pytest_urlcontext.providers.json_values import map_strings
from pytest_urlcontext.report.figures import tally
from pytest_urlcontext.report.text import number
from pytest_urlcontext.report.wording import depth_lines, served_by_others, status_summary, tool_tokens
from pytest_urlcontext.scrubbing.secrets import without_secrets


class TestSummary(TypedDict):
    """What a finished test gives to the run, as plain data, which xdist can carry to the controller.

    The fields about cassettes cover both the test's own and its shared fixtures'.
    """

    outcome: str | None
    mode: str
    address: str
    """The argument that selects the test, where a command of ours may name it."""
    can_resume: bool
    """Whether the test was inconclusive for a reason that may pass."""
    model: str | None
    """The test's `url_context_model`, if it takes one."""
    own_model: str | None
    """The model that --urlcontext-model decides for the test. None if the test takes no model, or is pinned."""
    saved_in: str | None
    """The folder, if the test is one of its saved pages."""
    stored_model: str | None
    """The model whose cassette the test was compared with, if it has no cassette for its own model."""
    models_asked: list[str]
    served_by_others: list[str]
    """The summary's lines about calls that were served by another model than the one asked."""
    paths: list[str]
    """The cassettes that the test uses, and which are thus not to be pruned."""
    not_replaced: dict[str, str]
    """The name of each cassette that a recording did not replace, and the reason."""
    reconstructed: list[str]
    drifted: list[str]
    lacks_cassette: bool
    untried_urls: list[str]
    depths: list[str]
    """A line for each read depth that the test measured."""
    tallies: dict[str, dict[str, int]]
    """The counts of calls and tokens: each shared fixture's under its name, and the test's own under an empty one."""
    result: str | None
    """A `Result` as JSON, where a report or a comparison needs one."""


def summary_of(test: WatchedTest) -> TestSummary:
    """Sum up a test that has been torn down."""
    logged = test.recorder.log.calls_with_entries()
    calls = [call for call, _ in logged]
    owners = test.owners
    settings = test.settings
    needs_a_result = (
        test.page or settings.reports or len(settings.models) > 1 or settings.swaps or test.all_changes is not None
    )
    infos = [owner.file.info for owner in owners]
    reconstructed = [info.path for info in infos if info and info.origin == "reconstructed"]
    # A reconstructed response names the model whose figures it has, which no service put in another's place.
    served = [call for call, entry in logged if not (reconstructed and entry.source == "replayed")]
    paths = [str(fixture.path) for fixture in test.shared]
    if test.file.mode != "live":
        paths.append(str(test.file.path))
    return TestSummary(
        outcome=test.outcome,
        mode=test.file.mode,
        address=commands.address(test.item) if test.outcome == "inconclusive" or settings.verify else "",
        can_resume=_can_resume(test),
        model=test.model,
        own_model=test.model if test.model in settings.models and not _is_pinned(test) else None,
        saved_in=str(test.item.path.parent) if test.page else None,
        stored_model=_stored_model(test),
        models_asked=sorted({call.model for call in calls if call.model and not call.scripted}),
        served_by_others=[_hide_sensitive(test, line) for line in served_by_others(served)],
        paths=paths,
        not_replaced={owner.file.name: owner.not_replaced for owner in owners if owner.not_replaced},
        reconstructed=reconstructed,
        drifted=[_name_of_cassette(owner) for owner in owners if owner.recorder.problems.drifted],
        lacks_cassette=any(owner.recorder.problems.lacked_a_cassette for owner in owners),
        untried_urls=[_hide_sensitive(test, url) for url in untried_mentions(calls)],
        depths=[_hide_sensitive(test, line) for line in depth_lines(calls)],
        tallies=_tallies(test),
        result=_result_as_json(test) if needs_a_result else None,
    )


def _tallies(test: WatchedTest) -> dict[str, dict[str, int]]:
    logged = test.recorder.log.calls_with_entries()
    tallies = {}
    for fixture in dict.fromkeys(call.fixture for call, _ in logged):
        tallies[fixture or ""] = tally([(call, entry.source) for call, entry in logged if call.fixture == fixture])
    return tallies


def _can_resume(test: WatchedTest) -> bool:
    if test.outcome != "inconclusive" or test.recorder.suite.name:
        return False
    outages = [owner.recorder.log.outage() for owner in test.owners]
    return not any(outage and outage.status in (UNKNOWN_MODEL, REROUTED) for outage in outages)


def _is_pinned(test: WatchedTest) -> bool:
    try:
        return pinned_model(test.item) is not None
    except MarkerError:  # the test has already failed on its bad marker
        return False


def _stored_model(test: WatchedTest) -> str | None:
    if test.model is None or test.settings.swaps:
        return None
    stored = [call.model for call in test.stored_calls if call.model and call.tool_enabled]
    if not stored or any(same_model(test.model, model) for model in stored):
        return None
    return stored[0]


def _name_of_cassette(owner: Owner) -> str:
    """Name the owner's cassette. One that the suite's own recorder keeps goes by that recorder and the test."""
    suite_recorder = owner.recorder.suite.name
    if suite_recorder:
        return f"{suite_recorder} in {without_secrets(owner.item.nodeid)}"
    return owner.file.name


def _hide_sensitive(test: WatchedTest, text: str) -> str:
    """Take out of `text` the values that the suite's filters keep out of any of the test's cassettes."""
    for owner in test.owners:
        text = owner.file.filters.hide(text)
    return text


def _result_as_json(test: WatchedTest) -> str:
    logged = test.recorder.log.for_comparison(test.file.ignored)
    changes = test.all_changes
    result = Result(
        test=test.name,
        nodeid=without_secrets(test.item.nodeid),
        model=test.shown_model,
        outcome=test.outcome,
        calls=tuple(call for call, _ in logged),
        sources=tuple(entry.source for _, entry in logged),
        cassette=_closest_cassette(test),
        changes=None if changes is None else tuple(changes),
        page=_page_of(test),
        stored_calls=tuple(test.stored_calls),
    )
    data = result.model_dump(mode="json", exclude=BULKY_FIELDS, exclude_defaults=True)
    return json.dumps(map_strings(data, partial(_hide_sensitive, test)))


def _page_of(test: WatchedTest) -> PageResult | None:
    if test.page is None:
        return None
    lacking = test.missing_evidence()
    why_not = "not asked yet" if test.page.why_skipped else None
    return test.page.result(
        test.recorder.log.calls(), lacking[0].removeprefix("Inconclusive: ") if lacking else why_not
    )


def _closest_cassette(test: WatchedTest) -> CassetteInfo | None:
    """Describe the test's own cassette, or else the cassette of the last shared fixture that has one."""
    for owner in reversed(test.owners):
        info = owner.file.info
        if info:
            return info
    return None


def junit_properties(test: WatchedTest) -> list[tuple[str, object]]:
    """Give the test's statuses, tool tokens and sources of responses, as properties for a JUnit report."""
    log = test.recorder.log
    return [
        ("urlcontext_statuses", status_summary(log.calls())),
        ("urlcontext_tool_tokens", number(tool_tokens(log.calls())).replace(",", "")),
        ("urlcontext_sources", ", ".join(dict.fromkeys(entry.source for _, entry in log.calls_with_entries()))),
    ]
