"""Making up a user's agents, and having the world's model answer them."""

from dataclasses import replace

from tests.simulation import model
from tests.simulation.pages import NEVER_TRIED, make_pages, sentence
from tests.simulation.story import Agent, FunctionResult, Step, Story, Turn, Words

APIS = ["gemini", "claude", "interactions", "stored interactions", "litellm"]
# The ways to write a URL among other words.
STYLES = [
    *("Read {} now", "Read {}.", "See [this]({})", "<{}>", "Read '{}'", "What is {}'s date?", "|{}|today|"),
    *("{}を要約して", "请总结{}的内容", "{}를 요약해 주세요", "「{}」", "escaped", "fragment"),
]
# The ways to write two URLs with no space between them.
PAIRINGS = ["{}の内容と料金ページ({})を比較して", "请比较{}和链接:{}", "{{'old':'{}','new':'{}'}}", "{}|new={}"]
SELF_REPORT = (
    "Try to read each URL below. Answer with a JSON array and nothing else, one object for each URL: "
    '{"url": the URL as given, "retrieved": true if you received its content and false if not, '
    '"chars": how many characters you received, as a whole number}.'
)


def make_story(dice):
    pages, facts = make_pages(dice)
    api = dice.pick(APIS)
    agents = []
    for place in range(dice.pick([1, 1, 2, 2, 3])):
        if agents and len(agents[-1].steps) == 1 and agents[-1].steps[0].outage != "final" and dice.chance(0.7):
            agents.append(_sample_of(agents[-1], dice, pages, facts, f"a{place}"))
            continue
        agent = _agent(dice, dice.pick(APIS) if dice.chance(0.1) else api, pages, facts)
        if agents and agents[-1].mentioned and dice.chance(0.6):  # one app, with one system prompt
            agent.system, agent.mentioned = agents[-1].system, agents[-1].mentioned
        agent.shared = place == 0 and dice.chance(0.25)
        _converse(agent, dice, pages, facts, f"a{place}")
        agents.append(agent)
    story = Story(pages, facts, agents, _in_order(agents, dice))
    _note_mends(story)
    return story


def _note_mends(story):
    """A request that was rejected no longer asks for the pages that a later, answered one asks for."""
    place = {id(step): index for index, step in enumerate(story.steps)}
    for turn in story.turns:
        rejected = turn.steps[-1]
        if rejected.rejected:
            later = [step for step in story.steps[place[id(rejected)] :] if not step.rejected]
            asked = [
                page
                for each in story.turns
                if any(s is step for s in each.steps for step in later)
                for page in each.requested
            ]
            asked += [page for step in later if step.agent.tool == "absent" for page in step.agent.named]
            turn.mended = [page for page in turn.requested if page in asked]
            turn.requested = [page for page in turn.requested if page not in asked]


def _agent(dice, api, pages, facts):
    agent = Agent(api, stream=dice.chance(0.2))
    if api != "litellm" and dice.chance(0.12):  # through the proxy, a call with no tool is not model traffic
        agent.tool = "absent"
    elif api == "gemini" and dice.chance(0.15):
        agent.tool = dice.pick(["cached", "cached unseen"])
    elif api.endswith("interactions") and dice.chance(0.15):
        agent.tool = "built in"
    agent.in_a_thread = api == "claude" and dice.chance(0.2)
    if dice.chance(0.25):
        agent.mentioned = [dice.pick(pages)]
        agent.system = f"Answer from {agent.mentioned[0].url} only. "
    if dice.chance(0.05):
        agent.system += sentence(dice.pick(facts))
    if dice.chance(0.2):
        agent.system += f" Write links like {NEVER_TRIED} does."
    if dice.chance(0.4):
        agent.day = dice.pick([-1, -1, 0])
    return agent


def _converse(agent, dice, pages, facts, name):
    history = []
    is_one_call = dice.chance(0.3)
    for place in range(1 if is_one_call else dice.pick([1, 2, 2, 3])):
        asked = dice.shuffled(pages)[: dice.pick([1, 1, 0, 2] if place == 0 and not agent.mentioned else [1, 0])]
        if not (agent.turns and _awaits_a_page(agent.turns[-1])):
            agent.turns.append(Turn())
        turn = agent.turns[-1]
        asked = [page for page in asked if all(each.page is not page for each in turn.fetches)]
        history.append(_words(dice, asked, facts, f"{name}, question {place}"))
        agent.named += asked
        if agent.tool != "absent":
            turn.requested = list(dict.fromkeys([*turn.requested, *asked]))
        steps = 1 if is_one_call else dice.pick([1, 1, 2, 3])
        for number in range(steps):
            step = Step(agent, list(history), f"{name}q{place}s{number}")
            is_last = number == steps - 1
            if not is_last or dice.chance(0.35):  # at the end, the function is the agent's way to answer
                step.function = f"call-{step.id}"
            model.answer(step, turn, dice, pages, facts, is_last)
            if step.rejected or step.cut_off or step.outage == "final":
                return
            history.append(step)
            if step.function:
                history.append(FunctionResult(step.function, _result(dice, pages, facts)))


def _awaits_a_page(turn):
    """Say whether the user's next words come with a function's result, while a requested URL is unreported."""
    reported = [each.page for step in turn.steps for each in step.fetches if each.shown == "named"]
    return turn.steps[-1].function is not None and any(page not in reported for page in turn.requested)


def _words(dice, asked, facts, name):
    if asked and dice.chance(0.08):
        return Words("\n".join([SELF_REPORT, f"({name})", *(page.url for page in asked)]))
    lines = [f"({name})", *(_written(page.url, dice) for page in asked)]
    if len(asked) == 2 and dice.chance(0.3):
        urls = [_anchored(page.url) if dice.chance(0.3) else page.url for page in asked]
        lines[1:] = [dice.pick(PAIRINGS).format(*urls)]
    if dice.chance(0.25):
        given = sentence(dice.pick(facts[:2]))
        lines.append(given.replace(".", "\\.").replace("-", "\\-") if dice.chance(0.3) else given)
    return Words("\n".join(lines), sentence(dice.pick(facts)) if dice.chance(0.02) else None)


def _written(url, dice):
    style = dice.pick(STYLES) if dice.chance(0.5) else STYLES[0]
    if style == "escaped":
        return f'<a href="{url.replace("&", "&amp;")}">this</a>'
    if style == "fragment":
        return _anchored(url)
    return style.format(url)


def _anchored(url):
    return url if "#" in url else f"{url}#usage"


def _result(dice, pages, facts):
    if dice.chance(0.3):
        return f"Found at {dice.pick(pages).url} today"
    return sentence(dice.pick(facts)) if dice.chance(0.08) else "Done."


def _sample_of(first, dice, pages, facts, name):
    agent = replace(first, sample=True, shared=False, turns=[Turn(first.turns[0].requested)])
    if agent.day is not None:  # the same request but for its date
        agent.day = dice.pick([-1, 0, 0])
    step = Step(agent, first.steps[0].history, name)
    model.answer(step, agent.turns[0], dice, pages, facts, is_last=True)
    if step.outage == "final":  # the same request's answer would get past it
        step.outage = None
    return agent


def _in_order(agents, dice):
    """A shared fixture's calls come first. The test's own agents may run at the same time."""
    steps = [step for agent in agents if agent.shared for step in agent.steps]
    waiting = [agent.steps for agent in agents if not agent.shared]
    overlap = dice.chance(0.2)
    while waiting:
        steps.append((dice.pick(waiting) if overlap else waiting[0]).pop(0))
        waiting = [each for each in waiting if each]
    return steps
