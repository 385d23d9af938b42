"""Publishes a log on real topics."""
