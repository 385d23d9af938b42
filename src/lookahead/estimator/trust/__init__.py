"""What to do about readings that do not fit. Start reading at `policy`."""
