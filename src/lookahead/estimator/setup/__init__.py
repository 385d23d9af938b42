"""From settings to a model and a filter."""
