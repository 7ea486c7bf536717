"""A forecast hub's tasks, and the submission that answers them."""
