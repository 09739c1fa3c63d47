"""Motion and sensor models: the built-in ones, and the base classes of a user's own."""
