"""How much one request may ask of the coprocessor, which serves one at a time."""

MAX_BATCH_NUMBERS = 2**20  # states x state size
MAX_BATCH_SECONDS = 60.0
MAX_PROGRAM_NUMBERS = 2**20  # its constants, with the values of its tables


def slice_length(state_size: int, seconds_per_state: float) -> int:
    """How many states to send at once: few enough for DDS to carry well, and for others to get a turn."""
    by_size = MAX_BATCH_NUMBERS // 32 // state_size
    by_time = MAX_BATCH_SECONDS / 6 / max(seconds_per_state, 1e-9)
    return max(1, int(min(by_size, by_time)))
