"""Reads ROS 1 and ROS 2 recordings, whole or damaged, without ROS and without changing them."""
