from functools import partial

import pytest

from tests.simulation import verdicts

pytestmark = pytest.mark.simulation


def test_a_pass_is_true_and_what_is_true_and_shown_passes(simulate, tmp_path):
    simulate(partial(verdicts.check_sound_and_complete, folder=tmp_path), 700)


def test_a_replay_is_faithful(simulate):
    simulate(verdicts.check_faithful, 200)
