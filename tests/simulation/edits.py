"""What a user changes between a recording and its replay."""

import json

from tests.simulation.model import sent_text
from tests.simulation.pages import NEVER_TRIED, sentence

_BY_THE_MODEL = ("model", "assistant", "model_output")
_UNREADABLE = ["https://example.com/unreadable", "example.com/unreadable", "Example's unreadable page"]


def with_other_pages(story, exchanges, dice):
    """Give edits that point the app at a page that cannot be read, in place of one that the model fetched.

    The page changes for every agent, or only for the one that fetched it.
    """
    followed = {
        (fetch.page.url, id(step.agent)): None
        for step in story.steps
        for fetch in step.fetches
        if fetch.shown == "named" and f"{fetch.page.url} " in sent_text(step).replace("\n", " ") + " "
        if not any(fetch.page.url in other.url for other in story.pages if other is not fetch.page)
    }
    for url, agent in followed:
        # Where the address ends in an id, only that may change.
        other = url[:-4] + "2222" if url.endswith("1111") and dice.chance(0.7) else dice.pick(_UNREADABLE)
        if url.isascii() and "'" not in url and "|" not in url and dice.chance(0.2):
            other = url + dice.pick(["+more", "%20more"])
        edited = exchanges
        reported = [each.reported_as for each in story.fetches if each.page.url == url]  # Claude's history has these
        for spelling in dict.fromkeys([url, url.replace("&", "&amp;"), *reported]):
            edited = _replaced(edited, spelling, other, spared=())
        for_all = dice.chance(0.3)
        yield [new if for_all or id(old.agent) == agent else old for old, new in zip(exchanges, edited, strict=True)]


def with_another_untried_url(exchanges):
    return _replaced(exchanges, NEVER_TRIED, f"{NEVER_TRIED}-two")


def with_a_conversation_again(agent, exchanges, dice):
    """Have an agent make all its requests some more times, and get the same responses."""
    return [*exchanges, *[each for each in exchanges if each.agent is agent] * dice.pick([1, 3])]


def without_the_tool(story, exchanges):
    """Give the edit that takes the tool away, if it was used."""
    if any(step.fetches and step.agent.tool == "given" and step.agent.api != "litellm" for step in story.steps):
        yield [
            each._replace(body=each.body | {"tools": []}) if each.agent.api != "litellm" else each for each in exchanges
        ]


def without_the_giveaways(story, exchanges):
    """Take the facts out of the prompts, as a user does who is told that a request gave the text to the model."""
    for fact in story.facts:
        exchanges = _replaced(exchanges, sentence(fact), "")
    return exchanges


def _replaced(exchanges, old, new, spared=_BY_THE_MODEL):
    def edited(value):
        if isinstance(value, str):
            return value.replace(old, new)
        if isinstance(value, list):
            return list(map(edited, value))
        if isinstance(value, dict) and value.get("role", value.get("type")) not in spared:
            return {name: edited(item) for name, item in value.items()}
        return value

    return [each._replace(body=edited(json.loads(json.dumps(each.body)))) for each in exchanges]
