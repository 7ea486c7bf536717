"""The automatic decisions. They look at the data and write a specification; nothing after them looks again."""
