import pytest

from tests.simulation import good_guest, nothing_leaked, nothing_lost

pytestmark = pytest.mark.simulation


@pytest.mark.parametrize(
    ("module", "count"),
    [(nothing_lost, 6), (nothing_leaked, 20), (good_guest, 12)],
    ids=["nothing lost", "nothing leaked", "good guest"],
)
def test_in_real_sessions(simulate, project, monkeypatch, capsys, module, count):
    def check(dice):
        capsys.readouterr()  # only the last world's output is of use
        module.check(dice, project, monkeypatch)

    simulate(check, count, shrink=False)  # shrinking would take hundreds of sessions
