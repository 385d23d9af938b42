"""Simulated sensors and robots."""
