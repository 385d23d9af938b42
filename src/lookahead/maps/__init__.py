"""Occupancy maps, the fields made from them, and the matching of scans against those."""
