"""What a user changes between a recording and its replay."""

import json

from tests.simulation.model import sent_text
from tests.simulation.pages import NEVER_TRIED, sentence

_BY_THE_MODEL = ("model", "assistant", "model_output")


def with_another_page(story, exchanges, dice):
    """Point the app at a page that cannot be read, in place of one that the model fetched. None if it fetched none."""
    followed = [
        fetch.page
        for step in story.steps
        for fetch in step.fetches
        if fetch.shown == "named" and f"{fetch.page.url} " in sent_text(step).replace("\n", " ") + " "
        if not any(fetch.page.url in other.url for other in story.pages if other is not fetch.page)
    ]
    if not followed:
        return None
    url = dice.pick(followed).url
    # Where the address ends in an id, only that changes.
    other = url[:-4] + "2222" if url.endswith("1111") else "https://example.com/unreadable"
    return _replaced(exchanges, url, other, spared=())


def with_another_untried_url(exchanges):
    return _replaced(exchanges, NEVER_TRIED, f"{NEVER_TRIED}-two")


def without_the_tool(story, exchanges):
    if not any(step.fetches and step.agent.tool == "given" and step.agent.api != "litellm" for step in story.steps):
        return None
    return [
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
