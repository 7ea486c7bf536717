"""Optimal control: the best intervention, by gradients through the solver.

`controls` turns numbers between 0 and 1 into a plan, `trajectories` runs an epidemic under it, `objective` scores
that, and `search` finds the best. The rest check it, compare it and write it down.
"""
