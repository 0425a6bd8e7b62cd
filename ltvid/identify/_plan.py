"""Which candidates run, given the settings that the user has pinned."""

from dataclasses import dataclass

from ltvid import _checks, trackers
from ltvid.identify._refined import Kind, Refined
from ltvid.identify._tracked import Tracked, TrackerSource
from ltvid.identify._uncut import Uncut

PREDICTORS = ("conditional", "pseudo-inverse")
PASTS = (1, 2, 4, 8, 16)
MEMORIES = (35, 200, 10_000)
FILTERS = (
    Kind("drifting", 1, 1e-8, 1e-8, 1e-8),
    Kind("resonance", 2, 3e-9, 3e-11, 1e-12, habits=False),  # Its frequency moves, not its decay.
    Kind("slow", 2, 1e-9, 1e-9, 1e-11),
    Kind("disturbed", 2, 1e-8, 1e-8, 1e-8, disturbed=True),
    Kind("fast", 3, 3e-8, 3e-8, 3e-8),
    Kind("steady", 4, 1e-12, 1e-12, 1e-12),
    Kind("drifting", 4, 1e-8, 1e-8, 1e-8),
    Kind("drifting", 6, 1e-8, 1e-8, 1e-8),
    Kind("dead time", 2, 1e-8, 1e-8, 3e-9, dead_time=10),
)
MOST_SCORED = 30  # Steps of a forecast that are scored; the deviation beyond is the model's own.
TRIAL = 30  # Samples in which seeded candidates are scored before the first forecast.

MOST_CHANNELS = 200
MOST_ROWS = 2000  # Of a window.
MOST_HORIZON = 1000
MOST_MEMORY = 1_000_000
MOST_STORED = 50_000_000  # Numbers in a tracker's window, or in the forecasts under way.
# Candidates that the user has not asked for are left out beyond these sizes.
USUAL_ROWS, USUAL_TRACKED_ROWS, USUAL_STATE = 280, 60, 200


@dataclass
class Plan:
    """The candidates, in the order in which the blend holds them."""

    names: list[str]
    fitted: list[Uncut | Tracked]
    refined: list[Refined]
    stride: int
    scored: int
    depth: int  # Of the behaviour.
    order: int | None
    warm_up: int


def plan(
    inputs: int,
    outputs: int,
    horizon: int,
    *,
    tracker: TrackerSource | None,
    past: int | None,
    order: int | None,
    memory: int | None,
    predictor: str | None,
    refine: bool | None,
) -> Plan:
    """Check the settings against each other, and build the candidates that obey them."""
    size, conditional = inputs + outputs, predictor != "pseudo-inverse"
    if size > MOST_CHANNELS:
        raise ValueError(
            f"The model has {size} channels, but at most {MOST_CHANNELS} are supported. "
            "Identify groups of outputs separately."
        )
    if isinstance(tracker, trackers.Tracker) and not isinstance(tracker, type):
        past, order = _read_tracker(tracker, inputs, outputs, horizon, past, order)
    lag = None if order is None else max(-(-order // outputs), 1)
    if past is not None and lag is not None and lag > past:
        raise ValueError(
            f"order is {order}, but a past of {past} samples of {outputs} output(s) reveals at "
            f"most {past * outputs} states. Raise past to {lag} or lower the order."
        )
    names: list[str] = []
    fitted: list[Uncut | Tracked] = []
    if conditional and order is None:
        pasts = (past,) if past else tuple(n for n in PASTS if n < 2 or n * size <= USUAL_ROWS)
        _check_rows(size, max(pasts) + 1)
        for span in (memory,) if memory else MEMORIES:
            fitted.append(Uncut(size, pasts, span))
            names += [f"uncut(past={each}, memory={span})" for each in pasts]

    # Any order's lag is covered by a past that long, even if one output sees every state.
    usual = max(order or 0, 8 if conditional else 5)
    own_past = past or max(min(usual, USUAL_TRACKED_ROWS // size), min(usual, 2 * (lag or 1)))
    asked = not fitted or tracker is not None
    depth = own_past + (horizon if past or not conditional else min(horizon, 5))
    needed = 0
    if asked or depth * size <= USUAL_TRACKED_ROWS:
        _check_rows(size, depth)
        source = "gerost" if tracker is None else tracker
        label = source if isinstance(source, str) else "tracker"
        guesses = (4,) if conditional or not isinstance(source, str) else (2, 4)
        orders = [order] if order is not None else [min(n, own_past) * outputs for n in guesses]
        for each in dict.fromkeys(orders):
            rank = inputs * depth + each
            span = memory or max(150, 3 * rank)
            if asked and span <= rank:
                raise ValueError(
                    f"memory is {span}, but the behaviour has {rank} dimensions, so it must be "
                    f"at least {rank + 1}. Raise it, or lower past, horizon or order."
                )
            if asked and span * depth * size > MOST_STORED:
                raise ValueError(
                    f"memory is {span}, but a tracker stores at most "
                    f"{MOST_STORED // (depth * size)} windows of this size. Lower it."
                )
            if rank < span and span * depth * size <= MOST_STORED:
                shape = {"past": own_past, "depth": depth, "order": each, "memory": span}
                fitted.append(
                    Tracked(inputs, outputs, source=source, conditional=conditional, **shape)
                )
                names.append(f"{label}(past={own_past}, order={each}, memory={span})")
                needed = depth + rank + 10

    refined = []
    if refine and not conditional:
        raise ValueError('refine is True, but needs predictor="conditional".')
    if refine or (refine is None and conditional and memory is None):
        for kind in dict.fromkeys(kind._replace(lag=lag or kind.lag) for kind in FILTERS):
            reach = kind.lag + kind.dead_time
            # A given order counts the states of a dead time too.
            useful = not kind.dead_time or (inputs > 0 and order is None and size <= 4)
            if useful and kind.states(inputs, outputs) <= USUAL_STATE and reach <= (past or reach):
                refined.append(Refined(inputs, outputs, kind))
                names.append(f"refined(lag={kind.lag}, {kind.name})")
        if refine and not refined:
            raise ValueError(
                f"refine is True, but a filter for {inputs} input(s) and {outputs} output(s) "
                f"would have over {USUAL_STATE} states. Leave it out, or split the outputs."
            )
    longest = max(int(family.lags.max()) for family in fitted)
    seeding = max(min(50 + 10 * size, 120), 4 * size, needed, 2 * longest + 10)
    stride = 1 if conditional else horizon
    scored = max(min(horizon, MOST_SCORED), stride)
    return Plan(names, fitted, refined, stride, scored, own_past + horizon, order, seeding + TRIAL)


def _check_rows(size: int, depth: int) -> None:
    if size * depth > MOST_ROWS:
        raise ValueError(
            f"A window of {depth} samples of {size} channels has {size * depth} rows, but at most "
            f"{MOST_ROWS} are supported. Lower past or horizon, or sample more slowly."
        )


def _read_tracker(
    tracker: trackers.Tracker,
    inputs: int,
    outputs: int,
    horizon: int,
    past: int | None,
    order: int | None,
) -> tuple[int, int]:
    """Return the past and order that a ready-made tracker's basis implies."""
    shape = _checks.numbers("The tracker's basis", tracker.basis).shape
    if len(shape) == 2:
        depth, left = divmod(shape[0], inputs + outputs)
        found = depth - horizon, shape[1] - inputs * depth
        agrees = past in (None, found[0]) and order in (None, found[1])
        if not left and found[0] >= 1 and found[1] >= 0 and agrees:
            return found
    raise ValueError(
        f"The tracker's basis has shape {shape}, but needs {inputs + outputs}·(past + {horizon}) "
        f"rows and {inputs}·(past + {horizon}) + order columns. Or pass a function that builds "
        "the tracker from a first basis."
    )
