"""The world's model and its tool: what they fetch, what they report of it, and what they answer."""

import json
from urllib.parse import quote

from tests.simulation.pages import sentence
from tests.simulation.story import Fetch, FunctionResult, Step, Words


def answer(step, turn, dice, pages, facts, is_last):
    """Fill in what the service does about a step, and add the step to its turn."""
    turn.steps.append(step)
    if dice.chance(0.015):
        step.rejected, step.function = True, None
        return
    if step.agent.tool != "absent":
        for page in _pages_to_fetch(step, turn, dice, pages, is_last):
            step.fetches += _fetches(page, step.agent.api, dice)
        _hide_something(step, dice)
    if step.agent.api == "litellm" and dice.chance(0.3):
        step.by_the_proxy = "filtered" if step.cut_off else dice.pick(["search", "made-up ending"])
    if dice.chance(0.05):
        step.outage = dice.pick(["retried", "final", "broke off" if step.agent.stream else "retried"])
    if step.outage == "broke off" and step.agent.tool != "absent":
        step.lost_fetches = _fetches(dice.pick(pages), step.agent.api, dice)
    may_pause = step.agent.api in ("gemini", "claude") and not step.agent.in_a_thread
    step.continued = may_pause and not step.outage and dice.chance(0.08)
    if is_last:
        _say(step, turn, dice, facts)


def sent_text(step):
    """Give all the text that a step's request holds, or that the service keeps of its history."""
    texts = [step.agent.system]
    for message in step.history:
        texts.append(message.text)
        if isinstance(message, Step) and step.agent.api == "claude":
            texts += [each.page.text for each in message.fetches if each.status == "SUCCESS"]
    return "\n".join(texts).replace("\\", "")  # a model sees through Markdown's escapes


def _pages_to_fetch(step, turn, dice, pages, is_last):
    tried = [each.page for each in turn.fetches]
    share = 0.9 if is_last else 0.4
    chosen = [page for page in turn.requested if dice.chance(0.15 if page in tried else share)]
    results = [each.text for each in step.history if isinstance(each, FunctionResult)]
    known = [*step.agent.mentioned, *step.agent.named, *(p for p in pages if any(f"{p.url} " in r for r in results))]
    chosen += dice.some([page for page in known if page not in turn.requested], 0.4)
    if dice.chance(0.12):
        chosen.append(dice.pick(pages))
    return list(dict.fromkeys(chosen))


def _fetches(page, api, dice):
    if page.twin and api != "claude":
        return [Fetch(page, "ERROR", page.url), Fetch(page.twin, "SUCCESS", page.twin.url, in_place_of=page)]
    status = "ERROR" if page.status == "SUCCESS" and dice.chance(0.12) else page.status
    if api == "claude" and status != "SUCCESS":
        return [Fetch(page, "ERROR", page.url)]
    return [Fetch(page, status, _respelt(page.url, dice))]


def _respelt(url, dice):
    if not dice.chance(0.15):
        return url
    closed = url if "?" in url or "#" in url else f"{url}/"
    return dice.pick([closed, url.replace("https://", "http://www."), quote(url, safe=":/?&=#!")])


def _hide_something(step, dice):
    if not (step.fetches and dice.chance(0.15)):
        return
    fetch = dice.pick(step.fetches)
    if step.agent.api == "claude":
        fetch.shown = "counted" if fetch.status == "SUCCESS" or dice.chance(0.5) else "dropped"
        return
    way = dice.pick(["no count", "nameless", "cut off", "dropped"])
    if way == "no count":
        step.counts_tokens = False
    elif way == "cut off" and not step.function:
        step.cut_off = True
        for each in step.fetches:
            each.shown = way
    elif (way == "nameless" and not step.function) or (
        way == "dropped" and step.agent.api in ("gemini", "litellm") and len(step.fetches) > 1
    ):
        fetch.shown = way


def _say(step, turn, dice, facts):
    words = [each for each in step.history if isinstance(each, Words)]
    if words[-1].text.startswith("Try to read") and not step.function and len(turn.steps) == 1:
        if step.agent.api == "gemini" and step.fetches and dice.chance(0.2):
            dice.pick(step.fetches).by_a_second_candidate = True
        step.claims = {page: (page in turn.read) != dice.chance(0.2) for page in turn.requested}
        step.text = json.dumps([{"url": page.url, "retrieved": read} for page, read in step.claims.items()])
        return
    step.cited = [each for each in dice.some(step.fetches, 0.5) if each.status == "SUCCESS" and each.shown == "named"]
    earlier = [page for each in step.agent.turns if each is not turn for page in each.read]
    quoted = [(fact, page) for page in [*dice.some(turn.read, 0.85), *dice.some(earlier, 0.5)] for fact in page.facts]
    quoted += [(fact, "request") for fact in dice.some(facts, 0.8) if sentence(fact) in sent_text(step)]
    quoted += [(fact, "attachment") for fact in facts if any(each.attachment == sentence(fact) for each in words)]
    if dice.chance(0.1):
        quoted.append((dice.pick(facts), "memory"))
    turn.quoted += [(fact, source, step) for fact, source in quoted]
    lines = [_styled(sentence(fact), dice) for fact, _ in quoted]
    for page in [*turn.read, *dice.some(earlier, 0.5)]:
        forgotten = dice.pick(range(1, 9)) if page.delivered and dice.chance(0.15) else None
        lines += [page.canary(place) for place in page.delivered if place != forgotten]
    step.text = "\n".join(["An answer.", *lines])


def _styled(text, dice):
    if not dice.chance(0.2):
        return text
    return dice.pick([text.upper(), text.replace(": ", ": **").replace(" ", "  ") + "**", f"`{text}`"])
