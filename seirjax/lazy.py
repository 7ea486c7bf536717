"""`functools.cached_property` as Python 3.12 has it.

That of 3.11 holds one lock for all instances of a class. Regions would then take turns at their linear algebra, and a
thread that waited inside one for the others, as in `machine.gathering`, would wait for ever.
"""

import functools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.attrname, self.func(instance))
