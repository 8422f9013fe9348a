"""What a user's app said and what the service did, in no API's terms. This is the truth that the oracle reads."""

from dataclasses import dataclass, field

from tests.simulation.pages import Page


@dataclass
class Words:
    """What the user says. `attachment` is the text of a PDF that goes with it."""

    text: str
    attachment: str | None = None


@dataclass
class FunctionResult:
    function: str
    text: str


@dataclass
class Fetch:
    """One try at a page. `shown` is named, nameless, counted (by Claude, and no more), cut off or dropped."""

    page: Page
    status: str
    reported_as: str
    shown: str = "named"
    in_place_of: Page | None = None
    by_a_second_candidate: bool = False


@dataclass
class Step:
    """One call: the messages that it sends, and what the service does about them."""

    agent: "Agent" = field(repr=False)
    history: list = field(repr=False)
    id: str
    fetches: list = field(default_factory=list)
    text: str = ""
    function: str | None = None
    """The id of the function that the model calls."""
    cited: list = field(default_factory=list)
    claims: dict | None = None
    counts_tokens: bool = True
    cut_off: bool = False
    by_the_proxy: str | None = None
    """What LiteLLM's proxy does to the response: as beside a search, for a filtered answer, or a made-up ending."""
    rejected: bool = False
    continued: bool = False
    """Whether the response comes in two hops."""
    outage: str | None = None
    """Before its answer comes an outage that is retried, or a stream that broke off; or an outage is final."""
    lost_fetches: list = field(default_factory=list)
    """Those of the stream that broke off."""

    @property
    def has_a_made_up_ending(self):
        return self.by_the_proxy == "made-up ending" and self.agent.stream

    @property
    def tool_tokens(self):
        return sum(1000 if each.status == "SUCCESS" else 150 for each in self.fetches)

    @property
    def total_tokens(self):
        return 0 if self.rejected else 15 + self.tool_tokens


@dataclass
class Turn:
    requested: list = field(default_factory=list)
    steps: list = field(default_factory=list)
    quoted: list = field(default_factory=list)
    """Each fact in an answer, where the model had it from (a Page, memory, request or attachment), and its step."""
    mended: list = field(default_factory=list)
    """If it was rejected, those of its pages that a later request asked for again."""

    @property
    def fetches(self):
        return [each for step in self.steps for each in [*step.lost_fetches, *step.fetches]]

    @property
    def read(self):
        return list(dict.fromkeys(each.page for each in self.fetches if each.status == "SUCCESS"))


@dataclass
class Agent:
    """One conversation. `tool` is given, absent, built in, or in a cache whose making was seen or unseen."""

    api: str
    tool: str = "given"
    stream: bool = False
    in_a_thread: bool = False
    """Whether Claude keeps its history and its tools."""
    shared: bool = False
    """Whether a shared fixture runs it."""
    system: str = ""
    day: int | None = None
    """Its system prompt has the date that many days from the clock's."""
    mentioned: list = field(default_factory=list)
    named: list = field(default_factory=list)
    """The pages in the user's words, whether or not there is a tool to read them."""
    sample: bool = False
    """Whether it asks just what the agent before it asked."""
    turns: list = field(default_factory=list)

    @property
    def steps(self):
        return [step for turn in self.turns for step in turn.steps]


@dataclass
class Story:
    pages: list
    facts: list
    agents: list
    steps: list = field(repr=False)
    """In the order in which they are sent."""

    @property
    def turns(self):
        return [turn for agent in self.agents for turn in agent.turns]

    @property
    def fetches(self):
        return [each for turn in self.turns for each in turn.fetches]
