import sys

from lookahead.errors import LookaheadError
from lookahead.ros.required import require_ros

try:
    require_ros()
except LookaheadError as error:
    sys.exit(f"lookahead.ros: {error}")

from lookahead.ros.main import main

main(sys.argv[1:])
