"""`make bench`. It prints figures and judges nothing; docs/performance.md has the method."""

import argparse
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks import costs, instructions, large, lists, nights, site, stacks
from benchmarks.runner import Cost, Suite, program, set_up_environments, timed
from tests.support.replies import like_the_service
from tests.support.service import Service

MakeSuite = Callable[..., Suite]
_FEW = 10
_BY_DEFAULT = ["replay", "instructions", "large", "costs", "check", "lists", "nights"]


def interleaved(rounds: int, jobs: list[Callable[[], Cost]]) -> list[Cost]:
    """The median cost of each job, over rounds in which each runs once."""
    each_round = [[job() for job in jobs] for _ in range(rounds)]
    return [Cost(*map(median, zip(*column, strict=True))) for column in zip(*each_round, strict=True)]


def replay(make: MakeSuite, rounds: int) -> None:
    field = [stacks.PER_TEST, stacks.SHARED, stacks.CASSETTER, stacks.FLOOR, stacks.OURS]
    suites = list(map(make, field))
    # The larger suite's other cassettes would be read as unused ones by the smaller, so it has its own.
    small = [make(stack, _FEW) for stack in field]
    jobs = [partial(suite.run, _FEW) for suite in small] + [partial(suite.run, suite.stack.tests) for suite in suites]
    medians = interleaved(rounds, jobs)
    each = [
        (many.seconds - few.seconds) * 1000 / (stack.tests - _FEW)
        for stack, few, many in zip(field, medians[:5], medians[5:], strict=True)
    ]
    print("ms for one more replayed test")
    for stack, milliseconds in zip(field, each, strict=True):
        print(f"  {milliseconds:6.2f}  {stack.name}")
    per_test, shared, cassetter, floor, ours = each
    print(f"ours is {per_test / ours:.1f} times faster than a client for each test")
    print(f"ours takes {ours / shared:.2f} of the time of pytest-recording with a shared client")
    print(f"ours takes {ours / cassetter:.2f} of the time of cassetter, and {ours / floor:.2f} of the floor")


def growth(make: MakeSuite, rounds: int) -> None:
    sizes = [(stacks.OURS, 500), (stacks.OURS, 5000), (stacks.EMPTY, 500), (stacks.EMPTY, 5000)]
    sizes += [(stacks.MANY_CALLS, count) for count in (10, 1000, 5000)]
    suites = [make(*size) for size in sizes]
    jobs = [partial(suite.run, count) for suite, (_, count) in zip(suites, sizes, strict=True)]
    jobs.append(partial(timed, [program("ours", "urlcontext"), "diff", "cassettes", "cassettes"], suites[1].folder))
    few, many, bare_few, bare_many, ten, thousand, five_thousand, diff = interleaved(rounds, jobs)
    print(f"500 tests: {few.seconds:.2f} s; 5,000: {many.seconds:.2f} s, {many.seconds / few.seconds:.1f} times that")
    ours, bare = many.megabytes - few.megabytes, bare_many.megabytes - bare_few.megabytes
    print(f"peak memory grows by {ours:.0f} MB between them; pytest's own grows by {bare:.0f} MB")
    small, large = (thousand.seconds - ten.seconds) / 0.99, (five_thousand.seconds - ten.seconds) / 4.99
    print(f"ms a call from one cassette: {small:.2f} with 1,000 calls in it, {large:.2f} with 5,000")
    print(f"urlcontext diff, 5,000 cassettes a side: {diff.seconds:.1f} s")


def idle(make: MakeSuite, rounds: int) -> None:
    suite = make(stacks.EMPTY._replace(options=()), 1)
    installed, absent = interleaved(rounds * 20, [partial(suite.run, 1), partial(suite.run, 1, *stacks.WITHOUT_US)])
    print(
        f"start-up with the plugin idle: {installed.seconds * 1000:.0f} ms; "
        f"without it: {absent.seconds * 1000:.0f} ms ({installed.seconds / absent.seconds - 1:+.1%})"
    )


def main() -> None:
    parts = {part.__name__: part for part in (replay, growth, idle)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument(
        "part",
        nargs="?",
        choices=[*dict.fromkeys([*parts, *_BY_DEFAULT]), "all"],
        help=f"default: {', '.join(_BY_DEFAULT)}",
    )
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    wanted = {None: _BY_DEFAULT, "all": [*parts, *_BY_DEFAULT]}.get(arguments.part, [arguments.part])
    if "nights" in wanted:
        print(*nights.lines(), sep="\n", flush=True)
    if wanted == ["nights"]:
        return
    print(set_up_environments())
    with TemporaryDirectory() as scratch, Service(like_the_service) as service:

        def make(stack: stacks.Stack, tests: int | None = None) -> Suite:
            suite = Suite(stack, Path(scratch, str(len(list(Path(scratch).iterdir())))), service.url, tests)
            service.seen.clear()
            return suite

        for name, part in parts.items():
            if name in wanted:
                part(make, arguments.rounds)
        if service.seen:
            raise SystemExit("a timed run went to the server instead of replaying")
        service.seen = deque(maxlen=1)
        if "instructions" in wanted:
            instructions.compare(make, service)
        if "large" in wanted:
            service.respond = large.respond
            large.compare(make, arguments.rounds)
        if "costs" in wanted:
            costs.measure(make, service)
        if "check" in wanted:
            site.measure(Path(scratch, "check"))
        if "lists" in wanted:
            lists.measure(Path(scratch, "lists"))


if __name__ == "__main__":
    main()
