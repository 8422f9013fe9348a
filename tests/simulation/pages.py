"""The pages of a world: where they are, what they hold, and how much of that a fetch gets."""

import hashlib
from dataclasses import dataclass

# The addresses of a family are different pages that are easily taken for each other.
FAMILIES = [
    ["https://example.com/a", "https://example.com/b", "https://mirror.example.org/a"],
    ["https://example.com/docs/guide", "https://example.com/docs", "https://example.com/docs/guide/2"],
    ["https://example.com/find?q=1&lang=en", "https://example.com/find?q=1", "https://example.com/find?q=2&lang=en"],
    ["https://example.com/wiki/東京", "https://example.com/wiki", "https://example.com/wiki/京都"],
    ["https://app.example.com/#/one", "https://app.example.com/#/two", "https://app.example.com/#!/one"],
    ["https://example.com/by/O'Neil", "https://example.com/css?font=a|b", "https://example.com/Café_(film)"],
    ["https://example.com/by/O'Neil", "https://example.com/by/O", "https://example.com/by"],
    [f"https://example.com/doc/{digit * 8}-1111-4111-8111-111111111111" for digit in "abc"],
]
# A system prompt may name this address, and no model tries it.
NEVER_TRIED = "https://style.example.net/sample"
# A page that holds one fact of a group does not hold the others.
FACT_GROUPS = [
    ["version 3.2", "version 3.2rc1", "version 3.21", "version 3.2.1", "version 3.2-beta", "version 3.2-canary.3"],
    ["42 units", "142 units", "0.42 units", "1,042 units", "-42 units", "\u2264-42 units", "気温は-42 units"],
    ["500 EUR", "1\u202f500 EUR", ".500 EUR", "1'500 EUR", "\u2013500 EUR", "€-500 EUR"],
    ["2 cups", "1/2 cups", "\u00bd cups"],
    ["$5", "-$5", "$5.99"],
    ["guests can", "guests can't"],
    ["code cat", "code catalog", "barcode cat", "code cats"],
    ["версия пять", "версия пятьдесят"],
    ["発売日は三月", "発売日は四月"],
    ["출시일 삼월", "출시일 사월"],
]
# The sign before each of these facts could as well stand between two things.
JOINED_BY_A_SIGN = {"2 cups": "1/2 cups"}
CANARIES, CANARY_GAP = 10, 100
CUTS = [range(CANARIES), range(5), [0, 9], [0, 1, 2, 7, 8, 9], [0, 1, 2, 4, 5, 6, 7, 8, 9], range(3, CANARIES)]


@dataclass(frozen=True, eq=False)
class Page:
    url: str
    status: str = "SUCCESS"
    facts: tuple = ()
    age: int = 0
    delivered: tuple = ()
    """For a page of canaries, the places of those that a fetch gets."""
    twin: "Page | None" = None
    """The canonical page that Gemini's tool reads in its place."""
    copy_of: str | None = None
    """The address of the page whose file of canaries this one also serves."""

    def canary(self, place):
        page = hashlib.sha256((self.copy_of or self.url).encode()).hexdigest()[:8] + f"{CANARIES * CANARY_GAP:x}"
        name = f"{page}-{(place + 1) * CANARY_GAP}"
        return f"CANARY-{name}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"

    @property
    def text(self):
        return " ".join([*map(sentence, self.facts), *map(self.canary, self.delivered), "The end."])


def sentence(fact):
    """Put a fact among other words, as its script would."""
    if fact.startswith("発売日"):
        return f"この製品の{fact}です。"
    if fact.startswith("출시일"):
        return f"제품 {fact}입니다."
    return f"It says: {fact}."


def make_pages(dice):
    """Give three pages, and the facts that a test may look for."""
    facts = dice.pick(FACT_GROUPS)
    have_canaries = dice.chance(0.25)
    pages = []
    for place, url in enumerate(dice.shuffled(dice.pick(FAMILIES))):
        status = dice.pick(["ERROR", "PAYWALL"]) if dice.chance(0.15) else "SUCCESS"
        held = (dice.pick([facts[0], *facts]),) if dice.chance(0.7) else ()
        delivered = tuple(dice.pick(CUTS)) if have_canaries and dice.chance(0.7) else ()
        twin = Page(f"https://canonical.example.net/{place}", facts=held) if dice.chance(0.05) else None
        copy_of = pages[0].url if delivered and pages and dice.chance(0.3) else None
        pages.append(Page(url, status, held, dice.pick([0, 3, 48]), delivered, twin, copy_of))
    return pages, facts
