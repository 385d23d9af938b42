"""Several nodes run together, recorded and scored."""
