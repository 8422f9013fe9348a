import os
import secrets
import time

import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings

from tests.simulation.dice import dice


def check_worlds(check, count, number, shrink=True):
    """Run `check` on `count` worlds from the seed `number`."""
    phases = [Phase.generate, Phase.shrink] if shrink else [Phase.generate]

    @seed(number)
    @settings(
        max_examples=count,
        phases=phases,
        deadline=None,
        database=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    @given(dice)
    def run(dice):
        check(dice)

    try:
        run()
    except AssertionError as error:
        error.add_note(f"To see it again: make simulate SEED={number}")
        raise


@pytest.fixture
def simulate(request):
    """Check a seeded slice of worlds, or under `make simulate`, slices from new seeds until its time is up."""

    def run(check, count, shrink=True):
        minutes, given_seed = os.environ.get("SIMULATE_MINUTES"), os.environ.get("SIMULATE_SEED")
        if given_seed or not minutes:
            return check_worlds(check, count, int(given_seed or 1), shrink)
        end = time.monotonic() + 60 * float(minutes)
        worlds = 0
        while time.monotonic() < end:
            check_worlds(check, count, secrets.randbelow(10**9), shrink)
            worlds += count
        request.node.user_properties.append(("worlds", worlds))
        return None

    return run


def pytest_terminal_summary(terminalreporter):
    for report in terminalreporter.stats.get("passed", ()):
        for name, count in report.user_properties:
            if name == "worlds":
                terminalreporter.line(f"{report.head_line}: nothing found in {count:,} worlds")
