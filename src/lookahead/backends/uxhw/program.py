"""A model as the coprocessor takes it: a flat list of known operations, and the atoms of its sources."""

import hashlib
import math
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np

from lookahead.arguments import whole_number
from lookahead.errors import MAX_INPUT_SIZE, MAX_PROGRAM_LENGTH, MAX_STATE_SIZE, LookaheadError
from lookahead.model import View
from lookahead.noise import Noise, Uniform
from lookahead.program.graph import (
    CONSTANT,
    INPUT,
    MAX_TABLE_VALUES,
    MOTION_NOISE,
    OBSERVED,
    PARAMETER,
    SENSOR_NOISE,
    STATE,
    TABLE,
    TABLE_READS,
    Node,
    apply,
    as_node,
    leaf,
    leaves_in,
    ordered,
    substitute,
    table,
)
from lookahead.program.inversion import EXACT, has_own_noise

SIZES = (8, 16, 32, 64, 128, 256, 512, 1024)
SOURCE = MOTION_NOISE  # a device does not tell the motion's noise from the sensor's
MAX_OPERATIONS = 4 * MAX_PROGRAM_LENGTH  # a motion, a sensor, and room to solve the sensor for its noise

# An operation's code is its place here, with the number of its operands. Codes are public: only append.
# A leaf's operand is its index; a constant's, its place in `constants`. A table's two are the place of its
# first value in `constants`, and its length.
CODES = {STATE: 0, SOURCE: 0, INPUT: 0, OBSERVED: 0, CONSTANT: 0, "where": 3}
CODES |= dict.fromkeys(("add", "subtract", "multiply", "divide", "remainder", "power", "arctan2"), 2)
CODES |= dict.fromkeys(("minimum", "maximum", "less"), 2)
CODES |= dict.fromkeys(("negative", "absolute", "floor", "sqrt", "exp", "log", "sin", "cos", "tanh"), 1)
CODES |= dict.fromkeys(("less_equal", "logaddexp"), 2)
CODES |= dict.fromkeys(("rint", "log1p", "expm1", "gammaln", "erf", "erfc", "log_ndtr", "i0e", "i1e"), 1)
CODES |= {TABLE: 0, "lookup": 2, "search": 2, "cell": 1}
_NAMES = list(CODES)


def checked_size(size: int) -> int:
    if size not in SIZES:
        raise LookaheadError(f"size must be a power of two from {SIZES[0]} to {SIZES[-1]}, not {size!r}")
    return int(size)


@dataclass(frozen=True, eq=False)
class UxProgram:
    """Raises LookaheadError if it is malformed or past a limit."""

    size: int
    state_size: int
    input_size: int
    operations: np.ndarray
    operands: np.ndarray  # three for each operation, each an earlier one
    constants: np.ndarray
    outputs: np.ndarray
    positions: np.ndarray  # (sources x size,), rising within a source
    masses: np.ndarray

    def __post_init__(self) -> None:
        checked_size(self.size)
        whole_number("state_size", self.state_size, 1, MAX_STATE_SIZE)
        whole_number("input_size", self.input_size, 2, 2 + 2 * MAX_INPUT_SIZE)
        length = whole_number("the number of operations", len(self.operations), 1, MAX_OPERATIONS)
        room = MAX_TABLE_VALUES if _NAMES.index(TABLE) in self.operations else 0
        whole_number("the number of constants", len(self.constants), 0, length + room)
        whole_number("the number of outputs", len(self.outputs), 1, MAX_STATE_SIZE)
        sources = whole_number("positions / size", len(self.positions) / self.size, 0, 3 * MAX_STATE_SIZE)
        _require(len(self.operands) == 3 * length, "three operands for each operation")
        _require(len(self.masses) == len(self.positions), "a mass for each position")
        _require(
            ((self.outputs >= 0) & (self.outputs < length)).all(), "outputs that are among its operations"
        )
        positions, masses = self.atoms
        _require(
            (np.abs(positions) < 1e300).all() and (np.diff(positions) >= 0).all(), "finite, rising positions"
        )
        _require(((masses >= 0) & (masses <= 1)).all(), "masses from 0 to 1")
        _require(np.allclose(masses.sum(axis=1), 1), "masses that sum to 1 for each source")
        limits = [self.state_size, sources, self.input_size, len(self.outputs), len(self.constants)]
        tables = set()
        for index, (code, operands) in enumerate(self._instructions()):
            _require(0 <= code < len(_NAMES), f"a known code for operation {index}")
            if (name := _NAMES[code]) == TABLE:
                start, count, _ = operands
                _require(
                    0 <= start < start + count <= len(self.constants), f"table {index} within its constants"
                )
                tables.add(index)
            limit, used = (limits[code], 1) if code < len(limits) else (index, CODES[name])
            _require(
                all(0 <= each < limit for each in operands[:used]), f"operation {index}'s operands in range"
            )
            wanted = [name in TABLE_READS and place == 0 for place in range(CODES[name])]
            given = [each in tables for each in operands[: CODES[name]]]
            _require(given == wanted, f"a table as an operand of operation {index} only where it reads one")
            _require(
                name != CONSTANT or not np.isnan(self.constants[operands[0]]), "constants that are not NaN"
            )
        _require(tables.isdisjoint(self.outputs.tolist()), "outputs that are not tables")

    @property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """Positions and masses, each (sources, size)."""
        return self.positions.reshape(-1, self.size), self.masses.reshape(-1, self.size)

    @cached_property
    def key(self) -> str:
        parts = [np.asarray(getattr(self, each.name), dtype="<f8").reshape(-1) for each in fields(self)]
        return hashlib.sha256(
            b"".join(len(part).to_bytes(8, "little") + part.tobytes() for part in parts)
        ).hexdigest()

    @cached_property
    def graph(self) -> list[Node]:
        """The outputs."""
        nodes: list[Node] = []
        for code, operands in self._instructions():
            name = _NAMES[code]
            if name == CONSTANT:
                nodes.append(as_node(self.constants[operands[0]]))
            elif name == TABLE:
                nodes.append(table(self.constants[operands[0] : operands[0] + operands[1]]))
            elif CODES[name]:
                nodes.append(apply(name, *(nodes[each] for each in operands[: CODES[name]])))
            else:
                nodes.append(leaf(name, operands[0]))
        return [nodes[index] for index in self.outputs]

    def _instructions(self) -> list[tuple[int, list[int]]]:
        return list(zip(self.operations.tolist(), self.operands.reshape(-1, 3).tolist(), strict=True))


def _require(condition: bool | np.bool_, what: str) -> None:
    if not condition:
        raise LookaheadError(f"a program needs {what}")


def _observation(view: View) -> tuple[list[Node], dict[Node, Noise]]:
    """The model as it was written, if each component has its sensor noise to itself, and has a density.

    Otherwise the solved solutions are turned round, into such outputs with the same likelihood at z.
    """
    inverse = view.inverse_ahead
    is_continuous = all(solution.width.is_number(0) for solution in inverse.solutions)
    if has_own_noise(view.outputs) and is_continuous and not view.angles and not view.flags:
        return view.predicted, view.directions | view.sensor_noise
    outputs, noises = [], view.directions | dict(inverse.pushed)
    for index, solution in enumerate(inverse.solutions):
        # The chance of a quantiser's interval is a density too, once a source spreads evenly over it.
        even = leaf(SENSOR_NOISE, 2 * MAX_STATE_SIZE + index)
        noises |= {solution.source: solution.noise, even: Uniform(-0.5, 0.5)}
        miss = (0 if solution.noise is EXACT else solution.source) - solution.residual + solution.width * even
        outputs.append(leaf(OBSERVED, index) + miss / solution.scale)
    return outputs, noises


@lru_cache(maxsize=64)
def program_of(view: View, size: int) -> UxProgram:
    outputs, noises = _observation(view)
    sources = leaves_in(outputs, MOTION_NOISE, SENSOR_NOISE)
    outputs = substitute(outputs, {source: leaf(SOURCE, index) for index, source in enumerate(sources)})
    place = {node: index for index, node in enumerate(ordered(outputs))}
    operations, operands = [], np.zeros((len(place), 3), dtype=np.int32)
    constants, filled = [np.zeros(0)], 0
    for node, index in place.items():
        if node.operands:
            operands[index, : len(node.operands)] = [place[operand] for operand in node.operands]
        elif node.leaves:
            operands[index, 0] = node.value
        else:
            constants.append(np.atleast_1d(node.value))
            operands[index, :2] = filled, len(node.value) if node.operation == TABLE else 0
            filled += len(constants[-1])
        operations.append(_NAMES.index(CONSTANT if node.operation == PARAMETER else node.operation))
    atoms = np.array([_atoms(noises[source], size) for source in sources]).reshape(-1, 2, size)
    return UxProgram(
        size=size,
        state_size=view.state_size,
        input_size=view.input_size,
        operations=np.array(operations, dtype=np.uint8),
        operands=operands.reshape(-1),
        constants=np.concatenate(constants),
        outputs=np.array([place[output] for output in outputs], dtype=np.int32),
        positions=atoms[:, 0].flatten(),
        masses=atoms[:, 1].flatten(),
    )


def _atoms(noise: Noise, size: int) -> tuple[np.ndarray, np.ndarray]:
    positions, masses = noise.atoms(size)
    return np.maximum.accumulate(positions), masses / math.fsum(masses)
