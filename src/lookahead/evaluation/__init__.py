"""Replays, comparisons, metrics and reports. Nothing here needs ROS."""
