"""The commands with which a run's summary ends, and what becomes of the recordings that waited for its end."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import pytest

from pytest_urlcontext.evidence.result import NextStep, Result
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.plugin import commands, opening
from pytest_urlcontext.plugin.options import SETTINGS


def accept_those_that_waited(config: pytest.Config, results: Sequence[Result]) -> list[Result]:
    """Replace the cassettes of each shared fixture and of its tests, unless one of those failed. Raises CassetteError.

    Give the results as they then stand.
    """
    from pytest_urlcontext.recording.pending import sound_files

    tests = [
        (each.outcome != "failed", [use.pending for use in each.uses if use.pending and use.waits]) for each in results
    ]
    files = sound_files(tests)
    folder = opening.pending_folder(config)
    folder.accept(files)
    folder.remove(files)
    accepted = {each.name for each in files}

    def as_it_stands(result: Result) -> Result:
        done = [use for use in result.uses if use.pending and use.pending.name in accepted]
        owners = {use.fixture for use in done}
        calls = zip(result.calls, result.sources, strict=True)
        sources = ["recorded" if call.fixture in owners and source == "live" else source for call, source in calls]
        stays = {"not_replaced": "a test on the same shared fixture failed"}
        uses = [
            use.model_copy(update={"pending": None} if use in done else stays if use.waits else {})
            for use in result.uses
        ]
        return result.model_copy(update={"sources": tuple(sources), "uses": tuple(uses)})

    return list(map(as_it_stands, results))


def next_steps(
    config: pytest.Config, results: Sequence[Result], has_failed: bool, stopped_early: bool
) -> list[NextStep]:
    """Give what to run next. `has_failed` is whether the run fails as a whole, whatever its tests did."""
    return [*_mend(config, results), *_keep(config, results, has_failed), *_resume(config, results, stopped_early)]


def _mend(config: pytest.Config, results: Sequence[Result]) -> Iterator[NextStep]:
    settings = config.stash[SETTINGS]
    stale = [result.rerun.address for result in results if result.rerun and result.rerun.is_stale]
    if stale and not (settings.update or settings.pending):
        yield NextStep(
            advice=f"To record {counted(len(stale), 'stale test')}, and nothing else:",
            command=commands.rerun(config, commands.selection(stale), "--urlcontext-update"),
        )


def _keep(config: pytest.Config, results: Sequence[Result], has_failed: bool) -> Iterator[NextStep]:
    """Say how to look again at what is pending, and how to accept it."""
    settings = config.stash[SETTINGS]
    pending = [(each.rerun.address, each) for each in results if each.rerun and any(use.pending for use in each.uses)]
    failed = [address for address, result in pending if result.outcome == "failed"]
    to_accept = [each for _, each in pending if (each.outcome == "failed" if settings.verify else _stayed(each))]

    if failed:
        yield NextStep(
            advice="To replay what failed, with no key:",
            command=commands.rerun(config, commands.selection(failed), "--urlcontext-pending"),
        )
    if settings.swaps:
        if pending and not (has_failed or any(each.outcome in ("failed", "inconclusive") for each in results)):
            models = " and ".join(swap.new for swap in settings.swaps)
            yield NextStep(
                advice=f"To move to {models}, keep these recordings, and then change the model's name where you give it:",
                command=commands.accept(config, ()),
            )
    elif to_accept and not has_failed:
        yield from _accept(config, to_accept)
    elif not failed and not has_failed and any(_has_a_change(result) for _, result in pending):
        yield NextStep(advice="To keep today's recordings, with no new request:", command=commands.accept(config, ()))


def _accept(config: pytest.Config, results: Sequence[Result]) -> Iterator[NextStep]:
    """Give the commands that accept. What a bare `accept` would leave gets its own, lest a broken page slip in."""
    from pytest_urlcontext.recording.pending import sound_files

    tests = [
        (each.page.url if each.page else each.rerun.address, each.rerun.held, files)
        for each in results
        if each.rerun and (files := [use.pending for use in each.uses if use.pending])
    ]
    sound = {file.name for file in sound_files([(held, files) for _, held, files in tests])}
    changed: list[str] = []
    broken: list[str] = []
    for name, _, files in tests:
        (changed if all(file.name in sound for file in files) else broken).append(name)
    if changed:
        may_name_the_broken = broken and commands.selection(changed) != changed
        command = commands.accept(config, () if may_name_the_broken else changed)
        yield NextStep(advice="If the change is intended, accept it:", command=command)
    if broken:
        advice = "If the failure is to be expected from now on, accept it:"
        yield NextStep(advice=advice, command=commands.accept(config, broken))


def _stayed(result: Result) -> bool:
    return any(use.not_replaced or use.waits for use in result.uses)


def _has_a_change(result: Result) -> bool:
    return any(change.kind == "change" for change in result.changes or ())


def _resume(config: pytest.Config, results: Sequence[Result], stopped_early: bool) -> Iterator[NextStep]:
    """Give the commands that run the inconclusive tests again, with one command for each mode."""
    by_option = defaultdict(list)
    for result in results:
        if result.rerun and result.rerun.resume is not None:
            by_option[result.rerun.resume].append(result.rerun.address)
    for option, addresses in by_option.items():
        unreached = " The run stopped early, and this leaves out the tests that it never reached."
        yield NextStep(
            advice=f"{counted(len(addresses), 'test')} inconclusive.{unreached if stopped_early and option else ''} Resume with:",
            command=commands.resume(config, addresses, option),
        )
