"""Builds the stages for a model's motion and for its sensors, and the Gaussians of its prior."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from lookahead.gaussians.bank import FEWEST_HELD, Bank, merge, packed
from lookahead.gaussians.forms import Form, bending, motion_forms, sensor_forms
from lookahead.gaussians.mixtures import Parts, Unsuited, combinations, parts_of
from lookahead.gaussians.moving import assess_move, strain_of_move
from lookahead.gaussians.stage import HEAD, Case, Stage, expand, fit, sample_of, split
from lookahead.gaussians.weighing import Weighing, assess_reading, place, strain_of_reading, update
from lookahead.model import Model, View, declared_prior, view_of
from lookahead.native.lanes import BLOCK, WIDTH
from lookahead.native.structs import rows
from lookahead.noise import Noise
from lookahead.program.evaluator import Evaluator, compile_graph
from lookahead.program.graph import MOTION_NOISE, NOT_SMOOTH, STATE, Node, leaves, leaves_in, ordered
from lookahead.program.inputs import Inputs

_MOST_VARIABLES = BLOCK - WIDTH
_MOST_CASES = 64  # of a stage
_CASES_AT_ONCE = 4, 9  # of a sensor whose components can be weighed in turn: if it is affine, and if not
_RARE = 0.15  # the probability of a stage's rarest cases, together

AnyStage = TypeVar("AnyStage", bound=Stage)


def check_motion(model: Model) -> None:
    """Raises `Unsuited`, without compiling anything."""
    if len(model.names) + len(model.motion.noise) > _MOST_VARIABLES:
        raise Unsuited(f"has more than {_MOST_VARIABLES} components and noise sources")
    for form in (forms := motion_forms(model)):
        combinations(list(_sources(model, form).values()), 1, _MOST_CASES // len(forms))


def check_suits(model: Model) -> None:
    """Likewise, for the whole model."""
    if model.constraint is not None:
        raise Unsuited("has a constraint, which the tails of a Gaussian would cross")
    for sensor in model.sensors:
        _hypotheses(sensor_forms(view_of(model, sensor), 1), 1)
    check_motion(model)
    combinations([each for each in declared_prior(model).values() if isinstance(each, Noise)], 1, FEWEST_HELD)


def prior_items(model: Model, bank: Bank) -> np.ndarray:
    scalars = {key[0]: each for key, each in declared_prior(model).items() if isinstance(each, Noise)}
    weights, centres, spreads = combinations(list(scalars.values()), bank.detail, bank.wide_limit)
    means, covariances = np.zeros((len(weights), bank.size)), np.zeros((len(weights), bank.size, bank.size))
    axes = [model.names.index(name) for name in scalars]
    means[:, axes], covariances[:, axes, axes] = centres, spreads**2
    for key, vector in declared_prior(model).items():
        if not isinstance(vector, Noise):
            own = slice(first := model.names.index(key[0]), first + len(key))
            means[:, own], covariances[:, own, own] = vector.mean, vector.covariance
    return packed(weights, means, covariances)


def motion_stage(model: Model, bank: Bank, inputs: Inputs) -> Stage:
    forms = motion_forms(model)
    variables = [*leaves(STATE, bank.size), *leaves_in(_nodes(forms), MOTION_NOISE)]
    bent = bending(_nodes(forms), variables)
    variables, cases = [*bent, *(each for each in variables if each not in bent)], []
    for form in forms:
        sources, evaluator = _sources(model, form), compile_graph(_nodes([form]), variables, inputs)
        parts = combinations(list(sources.values()), bank.detail, _MOST_CASES // len(forms))
        placing = np.array([[source is each for each in variables] for source in sources], dtype=float)
        placing = placing.reshape(-1, len(variables))
        leaps = [any(each.operation in NOT_SMOOTH for each in ordered([node])) for node in form.rows]
        parts = Parts(parts.weights, parts.centres @ placing, parts.spreads @ placing)
        cases += _cases(evaluator, parts, bank.is_angle * leaps, True)
    routines = {"assess": assess_move, "strain": strain_of_move if bent else 0}
    return _stage(Stage, bank, cases, variables, len(variables), len(bent), budget_share=0.25, **routines)


def sensor_stages(view: View, bank: Bank, inputs: Inputs) -> list[Weighing]:
    """Components with mixed noise are weighed a few at a time, or their combinations would be too many."""
    forms = sensor_forms(view, bank.detail)
    seen = leaves_in(_nodes(forms), STATE)
    variables = [*seen, *(each for each in leaves(STATE, bank.size) if each not in seen)]
    evaluators, bends = (
        [compile_graph(_nodes([form]), seen, inputs) for form in forms],
        bending(_nodes(forms), seen),
    )
    routines = {"assess": assess_reading, "update": update, "repeats": 1, "place": place}
    routines |= {"strain": strain_of_reading} if bends else {}
    stages = []
    for turn, hypotheses in enumerate(_hypotheses(forms, bank.detail)):
        cases = [
            case
            for evaluator, form, parts in zip(evaluators, forms, hypotheses, strict=True)
            for case in _cases(evaluator, parts, np.zeros(len(form.rows)), turn == 0)
        ]
        bent = len(seen) if bends else 0
        stages.append(_stage(Weighing, bank, cases, variables, len(seen), bent, budget_share=1, **routines))
    return stages


def _nodes(forms: Sequence[Form]) -> list[Node]:
    return [node for form in forms for node in (*form.rows, form.log_factor)]


def _sources(model: Model, form: Form) -> dict[Node, Noise]:
    return {each: model.motion.noise[each.value] for each in leaves_in(_nodes([form]), MOTION_NOISE)}


def _hypotheses(forms: Sequence[Form], detail: int) -> list[list[Parts]]:
    """For each turn, those of each branch."""
    if len(forms) > 1:
        return [[combinations(form.noises, detail, _MOST_CASES // len(forms)) for form in forms]]
    noises, turns = forms[0].noises, []
    counts = [len(parts_of(noise, detail).weights) for noise in noises]
    at_once = _CASES_AT_ONCE[bool(bending(forms[0].rows, leaves_in(forms[0].rows, STATE)))]
    groups: list[list[int]] = [[]]
    for index in sorted(range(len(noises)), key=counts.__getitem__):
        if 1 < math.prod(counts[each] for each in groups[-1]) > at_once / counts[index]:
            groups.append([])
        groups[-1].append(index)
    for group in groups:
        own = combinations([noises[index] for index in group], detail, _MOST_CASES)
        shape = len(own.weights), len(noises)
        turns.append([parts := Parts(own.weights, np.zeros(shape), np.full(shape, math.inf))])
        parts.centres[:, group], parts.spreads[:, group] = own.centres, own.spreads
    return turns


def _cases(evaluator: Evaluator, parts: Parts, wraps: np.ndarray, has_factor: bool) -> list[Case]:
    common = {"evaluator": evaluator, "rows": len(wraps), "has_factor": has_factor}
    common["wraps"] = np.array([*wraps, 0], dtype=np.int64)
    is_rare = np.cumsum(parts.weights[::-1])[::-1] <= _RARE
    return [
        Case(
            log_weight=math.log(weight),
            centres=centres.copy(),
            spreads=spreads.copy(),
            is_rare=rare,
            **common,
        )
        for weight, centres, spreads, rare in zip(*parts, is_rare, strict=True)
    ]


def _stage(
    kind: type[AnyStage],
    bank: Bank,
    cases: list[Case],
    variables: list[Node],
    seen: int,
    bent: int,
    **own: Any,
) -> AnyStage:
    size, height = len(variables), max(case.rows for case in cases) + 1
    wanted = max(4 * seen + 4, 16) if bent else seen + 1
    count = min(-(-wanted // WIDTH) * WIDTH, BLOCK)
    stride = HEAD + bank.width + 2 * (size + size**2) + (bank.size + 1) * size * (kind is Stage)
    bank.reserve(len(cases), stride)
    bank.merge = merge
    return kind(
        bank=bank,
        cases=cases,
        case_count=len(cases),
        size=size,
        order=np.array([each.value if each.operation == STATE else -1 for each in variables], dtype=np.int64),
        seen=seen,
        bending=bent,
        sample=sample_of(seen, count),
        sample_size=count,
        fine_sample=sample_of(seen, BLOCK) if bent else rows(0),
        stride=stride,
        centre=np.zeros(size),
        root=np.zeros(size**2),
        levels=np.zeros(height),
        slopes=np.zeros(height * size),
        leftovers=np.zeros(height),
        scratch=rows(2),
        work=np.zeros(size * (size + 3)),
        fit=fit,
        split=split if bent else 0,
        expand=expand,
        **own,
    )
