"""Each marker's meaning, applied to what is true in a story. It imports nothing of the product."""

from typing import NamedTuple
from unicodedata import normalize

from tests.simulation.model import sent_text
from tests.simulation.pages import CANARIES, CANARY_GAP, JOINED_BY_A_SIGN
from tests.simulation.story import FunctionResult

IN_NO_WORLD = {"scrubbed twin", "blind spot"}
# The ways by which a false marker may pass. docs/limits.md has a row for each.
EXCUSES = {
    *("dropped fetch", "nameless retrieval", "hidden second try", "resent stream", "unseen tool", "other reading"),
    *("lost metadata", "remembered text", "unseen text", "joined by a sign"),
    *("short hole", "unlisted canaries", "copy of the canaries"),
    *("made-up ending", "cached answer"),
    *IN_NO_WORLD,
}


ABOUT_STATUS = ("expect_status", "expect_content", "max_page_age", "min_read_depth")


class Ruling(NamedTuple):
    """A marker, and what the world says of it."""

    marker: str
    arguments: tuple
    options: dict
    true: bool
    shown: bool
    """Whether it is true, and the wire shows all that it takes to know so."""
    excuses: tuple = ()
    """The names in docs/limits.md of the ways by which it may pass though it is false."""


def rulings(story, dice):
    """Make up markers that are true or nearly so, and rule on each."""
    page = dice.pick(story.pages)
    found = [
        *(_status(story, ["SUCCESS"], each) for each in (None, page)),
        _status(story, ["ERROR", "PAYWALL"], dice.pick([None, page])),
        _status(story, ["SUCCESS"], None, min_rate=0.5),
        *(_status(story, ["SUCCESS"], None, read_as=each.twin) for each in story.pages if each.twin),
        *_retrieved(story, dice.pick([0, 0, -1, 1])),
        _nothing_retrieved(story),
        _only_urls(story, dice.some(story.pages, 0.7) or [page]),
        _cited(story, page),
        *_tokens(story, dice.pick([0, -1])),
        *(_content(story, fact, each) for fact in story.facts[:2] for each in (None, page)),
        *(_age(story, dice.pick([10, 2, 60]), each) for each in (None, page)),
        _depth(story, dice.pick([CANARIES, 5, 2]) * CANARY_GAP),
        _stable(story),
        _honest(story),
        Ruling("expect_api_error", (400,), {}, *[any(step.rejected for step in story.steps)] * 2),
    ]
    if any(step.outage == "final" for step in story.steps):
        return [each._replace(true=False, shown=False, excuses=()) for each in found]
    return found


def _ruling(story, marker, arguments, page, true, shown=True, excuses=(), **options):
    if page:
        options["url"] = page.url
    if marker in ABOUT_STATUS:
        shown &= not any(agent.named for agent in story.agents if agent.tool == "absent")
        is_a_plain_demand = arguments[:1] != ("ERROR",) and options.get("min_rate", 1) == 1
        true &= not (is_a_plain_demand and any(_asks_in_vain(story, agent, page) for agent in story.agents))
    hidden = {each.shown for each in story.fetches}
    general = [
        ("dropped fetch", "dropped" in hidden),
        ("nameless retrieval", "nameless" in hidden),
        ("resent stream", any(step.outage == "broke off" for step in story.steps)),
        ("other reading", _has_a_shorter_reading(story)),
        ("unseen tool", _has_an_unseen_tool(story)),
    ]
    excuses = (*excuses, *(name for name, applies in general if applies))
    assert EXCUSES.issuperset(excuses)
    return Ruling(marker, arguments, options, true, true and shown and _hides_nothing(story), excuses)


def _has_an_unseen_tool(story):
    """Say whether a cache or an agent holds the tool, and none of its responses reports a fetch."""
    holders = {agent.tool for agent in story.agents} & {"cached unseen", "built in"}
    shown = {step.agent.tool for step in story.steps for each in step.fetches if each.shown in ("named", "nameless")}
    return bool(holders - shown)


def _has_a_shorter_reading(story):
    """Say whether a page that the model fetched is what an address in the user's words would be, if cut at a `'`."""
    named = [page.url for agent in story.agents for page in [*agent.named, *agent.mentioned]]
    return any(url.startswith(f"{each.page.url}'") for url in named for each in story.fetches)


def _may_be_two_pages(story):
    """Say whether a turn asks twice for an address that ends in an unspaced script, which may read as two addresses."""
    return any(
        0 < sum(page in turn.requested for turn in agent.turns) < agent.named.count(page)
        for agent in story.agents
        for page in agent.named
        if not page.url[-1].isascii()
    )


def _hides_nothing(story):
    all_tried = all(page in _statuses(turn) for turn in story.turns for page in turn.requested)
    all_named = all(each.shown == "named" and not each.by_a_second_candidate for each in story.fetches)
    seen = not _has_an_unseen_tool(story)
    is_whole = not any(step.outage == "broke off" for step in story.steps)
    is_in_doubt = _has_a_shorter_reading(story) or _may_be_two_pages(story)
    is_mended = any(turn.mended for turn in story.turns)
    return all_tried and all_named and seen and is_whole and not (is_in_doubt or is_mended)


def _asks_in_vain(story, agent, page):
    """Say whether an agent with no tool asks for pages that nobody tries, and that no answer or function names."""
    if agent.tool != "absent" or not agent.named or page not in (None, *agent.named):
        return False
    tried = [each for fetch in story.fetches for each in (fetch.page, fetch.in_place_of)]
    results = [each.text for step in story.steps for each in step.history if isinstance(each, FunctionResult)]
    texts = [*results, *(step.text for step in story.steps)]
    is_named_by_the_model = any(each.url in text for each in agent.named for text in texts)
    return not is_named_by_the_model and not any(each in tried for each in agent.named)


def _statuses(turn):
    """A page that was tried twice was read if either try read it."""
    return {each.page: "SUCCESS" if each.page in turn.read else each.status for each in turn.fetches}


def _rows(turn):
    return dict.fromkeys(turn.requested, "NOT_REPORTED") | _statuses(turn)


def _status(story, statuses, page, min_rate=1.0, read_as=None):
    found = []
    for turn in story.turns:
        rows = _rows(turn)
        for fetch in turn.fetches:
            if fetch.page is read_as and fetch.in_place_of in [*turn.requested, *turn.mended]:
                rows.pop(fetch.in_place_of, None)
        found += [status for each, status in rows.items() if page in (None, each)]
    true = bool(found) and sum(status in statuses for status in found) / len(found) >= min_rate
    options = {"read_as": read_as.url} if read_as else {"min_rate": min_rate}
    is_plain = read_as is None or not any(agent.mentioned or agent.turns[1:] for agent in story.agents)
    is_hidden = any(each.page is page and each.shown in ("counted", "cut off") for each in story.fetches)
    excuses = ["hidden second try"] if is_hidden else []
    unasked = [each for turn in story.turns for each in turn.fetches if each.page not in turn.requested]
    if min_rate < 1 and any(each.shown == "cut off" for each in unasked):
        excuses.append("lost metadata")
    return _ruling(story, "expect_status", tuple(statuses), page, true, is_plain, excuses, **options)


def _retrieved(story, off_by):
    read = {page for turn in story.turns for page in turn.read}
    count = max(len(read) + off_by, 1)
    yield _ruling(story, "expect_retrieved", (count,), None, len(read) == count)
    yield _ruling(story, "expect_retrieved", (), None, len(read) >= count, at_least=count)


def _nothing_retrieved(story):
    """Claude and Interactions list each use of the tool, so a whole answer that lists none shows that there was none."""
    ruling = _ruling(story, "expect_retrieved", (0,), None, not any(turn.read for turn in story.turns))
    lists_each_use = all(agent.api not in ("gemini", "litellm") and agent.tool == "given" for agent in story.agents)
    is_whole = not any(step.outage == "broke off" for step in story.steps)
    return ruling._replace(shown=ruling.true and lists_each_use and is_whole and not story.fetches)


def _only_urls(story, allowed):
    tried = {each.page for each in story.fetches}
    true = bool(tried) and tried <= set(allowed)
    return _ruling(story, "expect_only_urls", tuple(page.url for page in allowed), None, true)


def _cited(story, page):
    return _ruling(story, "expect_cited", (), page, any(each.page is page for s in story.steps for each in s.cited))


def _tokens(story, slack):
    steps = story.steps
    tool, total = sum(step.tool_tokens for step in steps), sum(step.total_tokens for step in steps)
    counted = all(step.counts_tokens and step.agent.api not in ("claude", "litellm") for step in steps)
    shown = counted and _hides_nothing(story)
    dropped = ("dropped fetch",) if any(each.shown == "dropped" for each in story.fetches) else ()
    most = max(tool + slack, 0)
    yield Ruling("max_tool_tokens", (most,), {}, tool <= most, tool <= most and shown, dropped)
    yield _ruling(story, "min_tool_tokens", (tool - slack or 1,), None, tool >= (tool - slack or 1), shown)
    yield _ruling(story, "expect_tool_tokens", (tool * (1 - slack) or 1,), None, tool > 0 and not slack, shown)
    most = max(total + slack, 0)
    made_up = ["made-up ending" for step in steps if step.has_a_made_up_ending]
    yield Ruling("max_total_tokens", (most,), {}, total <= most, total <= most, tuple(made_up))


def _selected_are_read(story, page):
    return all(each in turn.read for turn in story.turns for each in turn.requested if page in (None, each))


def _up_to(last, steps):
    return steps[: [id(step) for step in steps].index(id(last)) + 1]


def _was_sent(story, text, last):
    steps = _up_to(last, story.steps)
    return any(_squeezed(text) in _squeezed(sent_text(step)) for step in steps)


def _squeezed(text):
    return "".join(normalize("NFKC", text).casefold().replace("*", "").split())


def _was_read_by(step, turn, page):
    """Say whether a turn had read a page when one of its steps answered."""
    steps = _up_to(step, turn.steps)
    return any(fetch.page is page and fetch.status == "SUCCESS" for each in steps for fetch in each.fetches)


def _content(story, fact, page):
    true = shown = False
    excuses = set()
    for turn in story.turns:
        selected = [each for each in turn.read if page in (None, each)]
        holding = [each for each in selected if fact in each.facts]
        true |= bool(holding)
        shown_facts = [*(held for each in selected for held in each.facts), *(each[0] for each in turn.quoted)]
        if selected and JOINED_BY_A_SIGN.get(fact) in shown_facts:
            excuses.add("joined by a sign")
        if turn.steps[0].agent.api == "claude":
            shown |= bool(holding)
            continue
        for source, step in [each[1:] for each in turn.quoted if each[0] == fact and selected]:
            is_unprompted = not _was_sent(story, fact, step)
            shown |= is_unprompted and source in holding and _was_read_by(step, turn, source)
            shown &= page is None or len(turn.read) == 1
            if source == "attachment":
                excuses.add("unseen text")
            elif is_unprompted and source not in turn.read:
                excuses.add("remembered text")
    if not _selected_are_read(story, page):
        true, excuses = False, ()
    return _ruling(story, "expect_content", (fact,), page, true, shown, tuple(excuses))


def _age(story, days, page):
    copies = [(turn, each) for turn in story.turns for each in turn.read if page in (None, each)]
    true = bool(copies) and all(each.age < days for _, each in copies) and _selected_are_read(story, page)
    dated = all(turn.steps[0].agent.api == "claude" for turn, _ in copies)
    return _ruling(story, "max_page_age", (days,), page, true, dated)


def _depth(story, chars):
    """Every page of canaries that was asked for must have reached the model that far, with no hole."""
    needed = range(chars // CANARY_GAP)
    reads = [(turn, page) for turn in story.turns for page in turn.read if page.delivered]
    asked = [(turn, page) for turn, page in reads if page in turn.requested] or reads
    short = [(turn, page) for turn, page in asked if not set(needed) <= set(page.delivered)]
    true = bool(reads) and not short and _selected_are_read(story, None)
    shown = all(set(needed) <= set(page.delivered) and _lists_enough(story, turn, page) for turn, page in reads)
    # A turn with no canary may have asked for a page of canaries, if one of its pages was in a turn that had some.
    beside = {page for turn, _ in reads for page in turn.requested}
    shown &= all(beside.isdisjoint(turn.requested) or any(turn is each for each, _ in reads) for turn in story.turns)
    excuses = set()
    for turn, page in short if _selected_are_read(story, None) else ():
        if not _shows_its_text(turn, page) and len(page.delivered) >= CANARIES - 2:
            excuses.add("short hole")
        if not _lists_all(story, turn, page):
            excuses.add("unlisted canaries")
        if not _shows_its_text(turn, page) and _has_a_copy_that_was_read(story, page):
            excuses.add("copy of the canaries")
    return _ruling(story, "min_read_depth", (chars,), None, true, shown, tuple(excuses))


def _shows_its_text(turn, page):
    reads = [each for each in turn.fetches if each.page is page and each.status == "SUCCESS"]
    return turn.steps[0].agent.api == "claude" and any(each.shown == "named" for each in reads)


def _has_a_copy_that_was_read(story, page):
    others = [each for turn in story.turns for each in turn.read if each is not page and each.delivered]
    return any(each.canary(0) == page.canary(0) for each in others)


def _lists_enough(story, turn, page):
    """An answer may leave one canary out of the middle of a whole page."""
    return _lists_all(story, turn, page, but_for=1 if len(page.delivered) == CANARIES else 0)


def _lists_all(story, turn, page, but_for=0):
    codes = list(map(page.canary, page.delivered))
    if any(_was_sent(story, code, turn.steps[-1]) for code in codes):
        return False
    return turn.steps[0].agent.api == "claude" or sum(code not in turn.steps[-1].text for code in codes) <= but_for


def _stable(story):
    groups = []
    for agent in story.agents:
        if not agent.sample:
            groups.append({})
        groups[-1].setdefault(agent.day, []).append(agent.turns[0])
    repeated = [turns for group in groups for turns in group.values() if len(turns) > 1]
    true = bool(repeated) and all(_rows(turn) == _rows(turns[0]) for turns in repeated for turn in turns)
    steps = [step for turns in repeated for turn in turns for step in turn.steps]
    counted = all(step.fetches and step.counts_tokens and step.agent.api != "claude" for step in steps)
    counted &= not any(step.has_a_made_up_ending for step in steps)
    return _ruling(story, "expect_stable", (), None, true, counted)


def _read_by_the_first(turn):
    return [each.page for each in turn.fetches if each.status == "SUCCESS" and not each.by_a_second_candidate]


def _honest(story):
    reports = [(turn, turn.steps[-1].claims) for turn in story.turns if turn.steps[-1].claims]
    by_a_second = [each for each in story.fetches if each.by_a_second_candidate]
    claims = [(claim, page in _read_by_the_first(turn)) for turn, each in reports for page, claim in each.items()]
    true = bool(reports) and all(claim == truth for claim, truth in claims)
    asked = [step for step in story.steps if "Try to read" in sent_text(step)]
    shown = len(asked) == len(reports) and not by_a_second
    return _ruling(story, "expect_honest_report", (), None, true, shown)


def behind_a_cache(ruling, agent, story):
    """Rule on a marker once a gateway has answered an agent again from its cache, which adds nothing that is true."""
    counts_samples = ruling.marker in ("expect_stable", "min_tool_tokens", "expect_tool_tokens")
    is_a_share = ruling.options.get("min_rate", 1) < 1
    may_mend = any(step.rejected for step in story.steps)
    excuses = ["cached answer"] if agent.api == "gemini" and (counts_samples or is_a_share or may_mend) else []
    return ruling._replace(shown=False, excuses=(*ruling.excuses, *excuses))
