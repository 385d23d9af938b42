"""The errors that a user can mend, and the limits past which input is refused."""

MAX_PARTICLES = 10_000_000
MAX_CELLS = 2**28  # particles x state size
MAX_STATE_SIZE = 64  # also the noise sources of one function, and the size of an observation
MAX_INPUT_SIZE = 256  # of a control, and of a context
MAX_PROGRAM_LENGTH = 4096
LARGEST_STATE = 1e150  # its square is still a number


class LookaheadError(ValueError):
    """Bad input. The message names the cause and the fix."""


class ModelError(LookaheadError):
    """A fault in a user's model. The message names the function."""
