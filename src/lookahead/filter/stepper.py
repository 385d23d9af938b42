"""Builds the plans for one kind of step, and runs them: in one call, or in stages for threads or a device."""

import time
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

from lookahead.backends.backend import Backend, Lookahead
from lookahead.backends.coprocessor import Coprocessor
from lookahead.backends.quadrature import Quadrature
from lookahead.backends.uxhw import program_of
from lookahead.filter.estimate import Summary
from lookahead.filter.kernel import Plan, conclude, look_ahead, move_and_weigh, select, split, step, weigh
from lookahead.filter.method import Choice
from lookahead.filter.particles import Particles
from lookahead.filter.resampling import SCHEMES
from lookahead.model import Model, View, constraint_graph, motion_graph
from lookahead.native.compiler import Kernel
from lookahead.native.lanes import BLOCK
from lookahead.native.structs import rows
from lookahead.program.compiled_noise import compile_noise
from lookahead.program.evaluator import compile_graph
from lookahead.program.graph import MOTION_NOISE, leaves
from lookahead.program.inputs import Inputs
from lookahead.proposals import compile_optimal
from lookahead.proposals.proposal import MAX_BRANCHES, Proposal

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
        self.plan = self._plans[0]
        self._address = self.plan.address
        if self.plan.proposal.split and not particles.branch_rows:
            particles.make_room_for_branches(MAX_BRANCHES)
        self._client = None
        if view and isinstance(options.backend, Coprocessor):
            self._client, self._program = options.backend.client, program_of(view, options.backend.size)
            self._client.load(self._program)
        self._pool = ThreadPoolExecutor(options.threads - 1) if options.threads > 1 else None
        self._seconds: dict[Kernel, float] = {}  # that each stage last took, over all its threads
        self.kernel = step
        self.whole_step = None if self._pool or self._client else step.bound(self._address)

    def step_in_stages(self) -> bool | None:
        """Returns whether the coprocessor gave the lookahead, or None if there is none."""
        densities = None
        if self._client:
            given, observed = self.inputs.given.copy(), self.inputs.observed.copy()
            densities = self._client.evaluate(self._program, self._particles.states(), given, observed)
        # The same threads for every stage: a plan that moves particles has prepared its proposal in `split`.
        plan, threads = self.plan, self._threads_for(look_ahead, split, move_and_weigh)
        if densities is not None:
            self._particles.lookahead[: self._particles.count] = densities
        elif plan.look_ahead:
            self._share_out(look_ahead, threads)
        if plan.split:
            self._share_out(split, threads)
        select.run(self._address)
        self._share_out(move_and_weigh, threads)
        conclude.run(self._address, True)
        return densities is not None if self._client else None

    def update(self) -> None:
        self._share_out(weigh, self._threads_for(weigh), False)
        conclude.run(self._address, False)

    def _threads_for(self, *stages: Kernel) -> int:
        is_worth_it = self._pool and any(self._seconds.get(each, 0.0) > _WORTH_A_THREAD for each in stages)
        return len(self._plans) if is_worth_it else 1

    def _share_out(self, stage: Kernel, threads: int, *arguments: int) -> None:
        """Threads take whole blocks, and random numbers go by counter, so their number does not matter."""
        count = self._particles.count
        size = -(-count // (BLOCK * threads)) * BLOCK
        calls = [
            (plan.address, first, min(first + size, count), *arguments)
            for plan, first in zip(self._plans, range(0, count, size), strict=False)
        ]
        others = [self._pool.submit(stage.run, *each) for each in calls[1:] if self._pool]
        started = time.perf_counter()
        try:
            stage.run(*calls[0])
            self._seconds[stage] = (time.perf_counter() - started) * len(calls)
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
            motion=compile_graph([*motion_graph(model), *constraint_graph(model)], sources, inputs),
            is_constrained=model.constraint is not None,
            noises=[compile_noise(noise, "draw") for noise in model.motion.noise],
            sources=len(sources),
            select=select,
            move_and_weigh=move_and_weigh,
            conclude=conclude,
            resample=SCHEMES[options.resampling],
            resample_below=0.5 if options.resample_below is None else options.resample_below,
            parents=rows(len(model.names) + 1),
        )
        if view is None or choice is None:
            plan.resample_below = min(plan.resample_below, 1 - 1e-9)  # equal weights are best left alone
            return plan
        plan.weigh, plan.likelihood = weigh, view.compile_weight(inputs)
        plan.residuals = len(view.outputs) if not view.formula and view.inverse.is_pointwise else 0
        backend, method = choice
        # Unless lookahead and proposal come from the same integral, their mismatch needs a wide share.
        usual_share = 0.01 if isinstance(backend, Quadrature) and method.proposal == "optimal" else 0.2
        plan.uniform_share = usual_share if options.uniform_share is None else options.uniform_share
        if method.proposal == "optimal":
            quadrature = backend if isinstance(backend, Quadrature) else Quadrature()
            plan.proposal = compile_optimal(view, inputs, quadrature, options.transition_share)
            plan.split = split if plan.proposal.split else 0
            plan.proposal.steers = bool(plan.proposal.split) and backend is quadrature
            if options.resample_below is None:
                plan.resample_below = 1.0
        if backend and not plan.proposal.steers:
            plan.look_ahead, plan.lookahead = look_ahead, backend._compile(view, inputs)
        return plan
