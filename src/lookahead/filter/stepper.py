"""Builds the plans for one kind of step, and runs them: in one call, or in stages for threads or a device."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

from lookahead.backends.backend import Backend, Lookahead
from lookahead.backends.coprocessor import Coprocessor
from lookahead.backends.quadrature import Quadrature
from lookahead.backends.uxhw import program_of
from lookahead.errors import MAX_PARTICLES
from lookahead.filter.estimate import Summary
from lookahead.filter.kernel import CONCLUDE, LOOK_AHEAD, MOVE, SELECT, SPLIT, WEIGH, Plan, select, step
from lookahead.filter.method import Choice
from lookahead.filter.particles import Particles
from lookahead.filter.resampling import SCHEMES
from lookahead.model import Model, View, motion_graph
from lookahead.native.lanes import BLOCK
from lookahead.native.structs import rows
from lookahead.program.compiled_noise import compile_noise
from lookahead.program.evaluator import compile_graph
from lookahead.program.graph import MOTION_NOISE, leaves
from lookahead.program.inputs import Inputs
from lookahead.program.likelihood import compile_likelihood
from lookahead.proposals import compile_optimal
from lookahead.proposals.proposal import MAX_BRANCHES, Proposal

_WHOLE_STEP = LOOK_AHEAD | SPLIT | SELECT | MOVE | WEIGH | CONCLUDE
_WORTH_A_THREAD = 5e-3  # seconds of work in a stage; below it, waking a thread cost more than it gained


@dataclass(frozen=True)
class Options:
    backend: Backend | str | None
    proposal: str
    resampling: str
    resample_below: float | None
    uniform_share: float | None
    transition_share: float
    threads: int


class Stepper:
    """Without a view and a choice of method, it only predicts."""

    def __init__(
        self,
        model: Model,
        options: Options,
        particles: Particles,
        summary: Summary,
        view: View | None = None,
        choice: Choice | None = None,
    ) -> None:
        self._model, self._view, self._options, self._particles = model, view, options, particles
        self.inputs = view.new_inputs() if view else Inputs(model.motion.controls, 0, 0)
        self._plans = [self._plan(summary, choice) for _ in range(options.threads)]
        self._address, self._run = self._plans[0].address, step.run
        if self._plans[0].proposal.split and not particles.branch_rows:
            particles.make_room_for_branches(MAX_BRANCHES)
        self._client = None
        if view and isinstance(options.backend, Coprocessor):
            self._client, self._program = options.backend.client, program_of(view, options.backend.size)
            self._client.load(self._program)
        self._pool = ThreadPoolExecutor(options.threads - 1) if options.threads > 1 else None
        self._seconds: dict[int, float] = {}
        self._parts = 1
        self.whole_step = None
        if not self._pool and not self._client:
            self.whole_step = step.bound(self._address, _WHOLE_STEP, 1, 0, MAX_PARTICLES)

    def step_in_stages(self) -> bool | None:
        """Returns whether the coprocessor gave the lookahead, or None if there is none."""
        densities = None
        if self._client:
            given, observed = self.inputs.given.copy(), self.inputs.observed.copy()
            densities = self._client.evaluate(self._program, self._particles.states(), given, observed)
        if densities is not None:
            self._particles.lookahead[: self._particles.count] = densities
        self._share_out(LOOK_AHEAD | SPLIT if densities is None else SPLIT, 1)
        self._run(self._address, SELECT, 1, 0, 0)
        self._share_out(MOVE | WEIGH, 1)
        self._run(self._address, CONCLUDE, 1, 0, 0)
        return densities is not None if self._client else None

    def update(self) -> None:
        self._share_out(WEIGH, 0)
        self._run(self._address, CONCLUDE, 0, 0, 0)

    def _share_out(self, stages: int, moves: int) -> None:
        """Threads take whole blocks, and random numbers go by counter, so their number does not matter."""
        # A plan that moves particles must have prepared its proposal, so SPLIT and MOVE use the same threads.
        if stages != MOVE | WEIGH or not self._plans[0].proposal.split:
            self._parts = len(self._plans) if self._seconds.get(stages, 0.0) > _WORTH_A_THREAD else 1
        size = -(-self._particles.count // (BLOCK * self._parts)) * BLOCK
        calls = [
            (plan.address, stages, moves, at * size, (at + 1) * size) for at, plan in enumerate(self._plans)
        ]
        others = [self._pool.submit(self._run, *each) for each in calls[1 : self._parts] if self._pool]
        started = time.perf_counter()
        try:
            self._run(*calls[0])
            self._seconds[stages] = (time.perf_counter() - started) * self._parts
        finally:
            if others:
                wait(others)

    def _plan(self, summary: Summary, choice: Choice | None) -> Plan:
        model, view, options, inputs = self._model, self._view, self._options, self.inputs
        sources = leaves(MOTION_NOISE, len(model.motion.noise))
        plan = Plan(
            particles=self._particles,
            summary=summary,
            lookahead=Lookahead(),
            proposal=Proposal(),
            motion=compile_graph(motion_graph(model), sources, inputs),
            noises=[compile_noise(noise, "draw") for noise in model.motion.noise],
            sources=len(sources),
            select=select,
            resample=SCHEMES[options.resampling],
            resample_below=0.5 if options.resample_below is None else options.resample_below,
            parents=rows(len(model.names) + 1),
        )
        if view is None or choice is None:
            plan.resample_below = min(plan.resample_below, 1 - 1e-9)  # equal weights are best left alone
            return plan
        plan.has_sensor, plan.likelihood = 1, compile_likelihood(view.inverse, [], inputs, logarithm=True)
        backend, method = choice
        # Unless lookahead and proposal come from the same integral, their mismatch needs a wide share.
        usual_share = 0.01 if isinstance(backend, Quadrature) and method.proposal == "optimal" else 0.2
        plan.uniform_share = usual_share if options.uniform_share is None else options.uniform_share
        if method.proposal == "optimal":
            quadrature = backend if isinstance(backend, Quadrature) else Quadrature()
            plan.proposal = compile_optimal(view, inputs, quadrature, options.transition_share)
            plan.proposal.steers = bool(plan.proposal.split) and backend is quadrature
            if options.resample_below is None:
                plan.resample_below = 1.0
        if backend and not plan.proposal.steers:
            plan.lookahead = backend._compile(view, inputs)
        return plan
