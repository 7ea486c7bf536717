"""The same flows as chance events: each rate is that at which one whole person moves.

`process` takes the steps. In each, `leaps` draws the busy flows in bulk and `events` fires the rest one by one, for as
long as `pace` allows. It is all written for one member, and chooses only by `where`, so that members run side by side.
"""
