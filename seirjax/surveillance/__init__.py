"""From files as people have them to a `Series`. Nothing here imports JAX."""
