"""The models that we ship, each a function that returns a `Model`, and the parts of robots."""
