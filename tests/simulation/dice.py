"""The choices of one world, taken from bytes that Hypothesis makes up and shrinks."""

from hypothesis import strategies as st

_ROLLS = 700


class Dice:
    """A zero byte is always the plainest choice, so a world shrinks toward one with no quirks."""

    def __init__(self, rolls):
        self._all_rolls = rolls
        self._rolls = iter(rolls)

    def __repr__(self):
        return "Dice(...)"

    def again(self):
        """Give dice that make the same world once more."""
        return Dice(self._all_rolls)

    def chance(self, share):
        return next(self._rolls, 0) >= 256 * (1 - share)

    def pick(self, choices):
        choices = list(choices)
        return choices[next(self._rolls, 0) % len(choices)]

    def some(self, choices, share):
        return [each for each in choices if self.chance(share)]

    def shuffled(self, items):
        return sorted(items, key=lambda _: next(self._rolls, 0))


dice = st.binary(min_size=_ROLLS, max_size=_ROLLS).map(Dice)
