"""The three properties of verdicts: sound, complete and faithful."""

from pathlib import Path
from tempfile import TemporaryDirectory

from hypothesis import note

from tests.simulation import edits
from tests.simulation.apis import as_bytes, exchanges_of
from tests.simulation.oracle import behind_a_cache, rulings
from tests.simulation.pages import NEVER_TRIED
from tests.simulation.product import Run, write_as_vcrpy_would
from tests.simulation.user import make_story


def check_sound_and_complete(dice, folder):
    story = make_story(dice)
    exchanges = exchanges_of(story)
    made = rulings(story, dice)
    agent = dice.pick(story.agents)
    if dice.chance(0.08) and not any(step.outage == "final" for step in story.steps):
        exchanges = edits.with_a_conversation_again(agent, exchanges, dice)
        made = [behind_a_cache(ruling, agent, story) for ruling in made]
    run = Run(folder, "live").play(exchanges)
    for ruling in made:
        problem = run.problem(*ruling[:3])
        _require(problem or ruling.true or ruling.excuses, "not sound", ruling, story, exchanges)
        _require(not (problem and ruling.shown), "not complete", (ruling, problem), story, exchanges)


def check_faithful(dice):
    story = make_story(dice)
    if any(step.outage == "final" for step in story.steps):
        return
    made = rulings(story, dice)
    recorded = exchanges_of(story, days_later=-1)
    suite = dice.pick([None, None, "vcr", "use_cassette"])
    ignore = [r"https://\S+"] if dice.chance(0.2) else []
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        recording = Run(folder, "once", ignore).play(recorded)
        if suite:
            write_as_vcrpy_would(folder, recorded)
        else:
            recording.save()

        def replay(exchanges, repeats=False):
            run = Run(folder, "none", ignore, repeats).play(exchanges, suite)
            _require(run.sent == 0, "not faithful", "a replay sent a request", story, exchanges)
            return run

        # An outage that a retry got past is not in our cassette, so the app has nothing to retry.
        today = [each for each in exchanges_of(story) if suite or not _is_an_outage(each.reply)]
        next_day = replay(today)
        for ruling in made:
            problems = [run.problem(*ruling[:3]) for run in (recording, next_day)]
            _require(len(set(map(bool, problems))) == 1, "not faithful", (suite, ruling, problems), story, today)
        answers = [[call.text for call in run.calls] for run in (recording, next_day)]
        _require(answers[0] == answers[1], "not faithful", (suite, "other answers", answers), story, today)

        # A suite's own cassette is no evidence for another wording, even of a page that nobody tried.
        if suite and not ignore and any(NEVER_TRIED in agent.system for agent in story.agents):
            reworded = edits.with_another_untried_url(today)
            if reworded != today:
                problem = replay(reworded).problem("expect_status", ["SUCCESS"])
                _require(problem, "not faithful", (suite, "another wording"), story, reworded)

        def require_no_new_truth(edit, exchanges, repeats=False):
            run = replay(exchanges, repeats)
            for ruling in made:
                is_fair = ruling.true or ruling.excuses or run.problem(*ruling[:3])
                _require(is_fair, "not faithful", (suite, edit, ruling), story, exchanges)

        if dice.chance(0.4):
            require_no_new_truth("giveaway", edits.without_the_giveaways(story, today))
        if dice.chance(0.3):
            again = edits.with_a_conversation_again(dice.pick(story.agents), today, dice)
            require_no_new_truth("played again", again, repeats=True)

        if recording.problem("expect_status", ["SUCCESS"]) and dice.chance(0.7):
            return  # an edit is most likely to show a fault where the test passed before it
        for edited in [*edits.with_other_pages(story, today, dice), *edits.without_the_tool(story, today)]:
            problem = replay(edited).problem("expect_status", ["SUCCESS"])
            _require(problem, "not faithful", (suite, ignore, "it passes after an edit"), story, edited)


def _is_an_outage(reply):
    return reply.code == 503 or (reply.content_type == "text/event-stream" and not reply.encoded().endswith(b"\n"))


def _require(holds, fault, detail, story, exchanges):
    if holds:
        return
    for page in story.pages:
        note(page)
    for each in exchanges:
        owner = "fixture" if each.agent.shared else "test"
        note(f"{owner} {each.path} {as_bytes(each.body).decode()}\n  -> {each.reply.encoded().decode().strip()}")
    raise AssertionError(f"{fault}: {detail}")
