"""How many members a launch may have, from the time that a core takes for some of them.

A round is one thread block on each of a card's multiprocessors. Fewer members than that take no less time.
"""

import math

from seirjax.cuda.driver import Card
from seirjax.cuda.emit import THREADS

# Seconds for a launch, at the worst. A display's watchdog kills one after 2 s at the soonest, and three run at once.
_WATCHED, _LONGEST_WATCHED = 0.25, 1.0
_UNWATCHED = 4.0  # after Ctrl-C, the card is busy for so long
# The slowest multiprocessor does 2 operations in float64 a cycle at 1 GHz, and the fastest core 16 at 4 GHz.
_SLOWNESS = 32.0
_ROUNDS_TO_FILL = 8  # with fewer, most of a card stands idle


def _round(card: Card) -> int:
    return card.multiprocessors * THREADS


def in_whole_rounds(members: int, card: Card) -> int:
    return _round(card) * math.ceil(members / _round(card))


class LaunchSizer:
    """Of one kernel on one card. `on_a_core` is the seconds that a core takes for a thread block's members."""

    def __init__(self, card: Card) -> None:
        self._card, self._slowness = card, _SLOWNESS

    def most_members(self, on_a_core: float) -> int:
        """0 if a watchdog might kill the least launch."""
        a_round = on_a_core * self._slowness
        if not self._card.has_watchdog:
            return _round(self._card) * max(int(_UNWATCHED / a_round), _ROUNDS_TO_FILL)
        return _round(self._card) * max(int(_WATCHED / a_round), 1) if a_round <= _LONGEST_WATCHED else 0

    def learn(self, members: int, on_a_core: float, on_the_card: float) -> None:
        """A card may be slower still, as when it is shared. A short launch is mostly overhead, so cannot show that."""
        if self._card.has_watchdog:
            a_round = on_the_card / math.ceil(members / _round(self._card))
            seen = min(a_round, _LONGEST_WATCHED / 2) / on_a_core  # one stall must not bar the members that it survived
            self._slowness = max(_SLOWNESS, seen if on_the_card > _WATCHED else min(seen, self._slowness))
