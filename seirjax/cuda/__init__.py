"""Running a native program on NVIDIA cards: one kernel, with a thread for each member, and one launch for a block.

`emit` writes the plan that a CPU runs as such a kernel, and `lowering` turns that into PTX, which the driver compiles
for any card. `driver` makes the driver's calls, `kernel` lays a block out in memory, `pace` says how large it may be,
and `program` shares the blocks among the cards and holds each to the CPU.
"""
