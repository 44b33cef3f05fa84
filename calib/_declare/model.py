"""The classes that a model file is written with."""

import keyword
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from calib._errors import InputError, suggest

type Label = str | int | float
type Choice = str | int | float | bool


def _names(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number or array that a prior can free. Without a prior it keeps `value`, the published one.

    `assumed` marks a value that no source prints, so that reports say so.
    """

    value: Any
    _: KW_ONLY
    dims: str | Sequence[str] = ()
    unit: str = ""
    bounds: tuple[float, float] = (-math.inf, math.inf)
    description: str = ""
    assumed: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "dims", _names(self.dims))
        pair = np.shape(self.bounds) == (2,) and all(isinstance(limit, Real) for limit in self.bounds)
        if not (pair and self.bounds[0] < self.bounds[1]):
            raise InputError(f"bounds must be (low, high), as in (0, 1) or (0, np.inf), not {self.bounds!r}.")


@dataclass(frozen=True)
class Option:
    """A choice between forms of the model. The first is the default."""

    choices: Sequence[Choice]
    _: KW_ONLY
    description: str = ""


@dataclass(frozen=True)
class Quantity:
    """A named output. A dim that the model does not list, such as time, takes its values from the survey.

    `weights` names the parameter or quantity that holds group sizes, for survey rows that pool groups.
    """

    _: KW_ONLY
    dims: str | Sequence[str] = ()
    unit: str = ""
    description: str = ""
    weights: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "dims", _names(self.dims))


@dataclass(frozen=True, eq=False)
class Flow:
    """People moving in each unit of time: the total rate, not per capita. `None` is outside the population.

    `rate` is by the stratum that they leave. They stay in it, unless `along="age"` takes them to the next label
    of that dim, and from the last out of the population, or `to={"risk": "high"}` names where they go.
    `infection` marks new infections, from which R0 follows. With a `name`, `outputs` finds the rate in `y`.
    """

    source: str | None
    target: str | None
    rate: Any
    _: KW_ONLY
    infection: bool = False
    name: str | None = None
    along: str | None = None
    to: Mapping[str, Label] | None = None

    def __post_init__(self) -> None:
        _check_move(self)


@dataclass(frozen=True, eq=False)
class Event:
    """People moving all at once at a `time`: their number, not their share. The rest is as for a `Flow`."""

    time: Any
    source: str | None
    target: str | None
    amount: Any
    _: KW_ONLY
    along: str | None = None
    to: Mapping[str, Label] | None = None

    def __post_init__(self) -> None:
        _check_move(self)


def _check_move(move: Flow | Event) -> None:
    kind, between_strata = type(move).__name__.lower(), bool(move.along or move.to)
    if not (isinstance(move.along, str | None) and isinstance(move.to, Mapping | None)):
        raise InputError(
            '`along` takes a dim, as in along="age", and `to` a dict, as in to={"risk": "high"}.'
        )
    if move.source == move.target and not (move.source and between_strata):
        raise InputError(
            f"this {kind} from {move.source} to {move.target} does nothing. To move people between strata, add "
            'along="age" for the next label of a dim, or to={"risk": "high"} for a named one.'
        )
    if between_strata and move.target is None:
        raise InputError(
            f"this {kind} leaves the population, so it goes to no stratum. Remove `along` and `to`."
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """What every kind of model declares.

    `simulator(p, rng)` returns a dict of the quantities in one stochastic run. The model's equations are then
    its surrogate, and the option `surrogate` chooses between them and an emulator.
    `course(before, after, times, rng)` returns quantities at `times` after the values change, for `project`.
    """

    parameters: Mapping[str, Parameter]
    quantities: Mapping[str, Quantity]
    dims: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    options: Mapping[str, Option] = field(default_factory=dict)
    source: str = ""
    assumptions: Sequence[str] = ()
    simulator: Callable[[Any, np.random.Generator], Mapping[str, Any]] | None = None
    course: Callable[[Any, Any, np.ndarray, np.random.Generator], Mapping[str, Any]] | None = None

    def __post_init__(self) -> None:
        if self.simulator is not None and has_equations(self):
            choice = Option(["mechanistic", "emulator"], description="The simulator's surrogate in a fit")
            object.__setattr__(self, "options", {**self.options, "surrogate": choice})
        groups = ((self.parameters, Parameter), (self.quantities, Quantity), (self.options, Option))
        for group, kind in groups:
            for name, entry in group.items():
                if not isinstance(entry, kind):
                    raise InputError(f"'{name}' must be a calib.{kind.__name__}(...), not {entry!r}.")
        names = [*self.parameters, *self.quantities, *self.options, *self.dims, *self.open_dims]
        for name in names:
            if not name.isidentifier() or keyword.iskeyword(name) or name in ("chain", "draw", "about"):
                raise InputError(f"'{name}' is reserved, or is not a Python name. Rename it.")
            if names.count(name) > 1:
                raise InputError(f"'{name}' names two of the parameters, options, quantities and dims.")
        for dim, labels in self.dims.items():
            if isinstance(labels, str) or not len(labels) or len(set(map(str, labels))) < len(labels):
                raise InputError(f"Dim '{dim}' needs a list of distinct labels.")
        for name, parameter in self.parameters.items():
            checked_value(name, parameter, parameter.value, self.shape(parameter.dims))
        for name, option in self.options.items():
            if isinstance(option.choices, str) or not option.choices:
                raise InputError(f"Option '{name}' needs a list of choices.")
        for name, quantity in self.quantities.items():
            sizes = {**self.parameters, **self.quantities}
            if quantity.weights is not None and quantity.weights not in sizes:
                raise InputError(f"The weights of '{name}' are unknown. {suggest(quantity.weights, sizes)}")

    @property
    def open_dims(self) -> list[str]:
        """The dims whose values come from the surveys."""
        used = (dim for quantity in self.quantities.values() for dim in quantity.dims)
        return [dim for dim in dict.fromkeys(used) if dim not in self.dims]

    def shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        for dim in dims:
            if dim not in self.dims:
                raise InputError(f"'{dim}' is not among the model's dims. {suggest(dim, self.dims)}")
        return tuple(len(self.dims[dim]) for dim in dims)


@dataclass(frozen=True, kw_only=True, eq=False)
class FunctionModel(Model):
    """A model in closed form: `outputs(p)` returns a dict of the quantities."""

    outputs: Callable[[Any], Mapping[str, Any]]


@dataclass(frozen=True, kw_only=True, eq=False)
class SimulatorModel(Model):
    """A black box with nothing but its `simulator`. It is fitted through an emulator."""

    def __post_init__(self) -> None:
        if not callable(self.simulator):
            raise InputError("A SimulatorModel needs simulator=, a function of p and a random generator.")
        super().__post_init__()


_R0 = Quantity(description="Basic reproduction number, per generation of infection")


@dataclass(frozen=True, kw_only=True, eq=False)
class CompartmentModel(Model):
    """Compartments, each an array over `strata`, and the flows between them.

    `initial(p)` returns a dict of the compartments at time `start`, `flows(y, p, t)` a list of `Flow`,
    `events(y, p)` a list of `Event`, and `outputs(y, p)` or `outputs(y, p, t)` a dict of the quantities.
    A quantity with the dim named by `time` follows the time course; any other is taken at the stable
    equilibrium. Listing the `infected` compartments adds the quantity R0.

    With `from_equilibrium`, the time course starts at the equilibrium of the flows as they are at `start`.
    With a `period`, it starts on the cycle that the first period would settle into if it were repeated, and a
    quantity without time is the mean over that cycle. `rtol` and `atol` are the solver's tolerances; `atol`
    is by default 1e-14 of the largest compartment at the start.
    """

    initial: Callable[[Any], Mapping[str, Any]]
    flows: Callable[[Any, Any, Any], Sequence[Flow]]
    outputs: Callable[..., Mapping[str, Any]]
    strata: str | Sequence[str] = ()
    infected: str | Sequence[str] = ()
    time: str = "time"
    start: float = 0.0
    events: Callable[[Any, Any], Sequence[Event]] | None = None
    from_equilibrium: bool = False
    period: float | None = None
    rtol: float = 1e-8
    atol: float | None = None

    def __post_init__(self) -> None:
        if not (self.events is None or callable(self.events)):
            raise InputError("events= takes a function of y and p, which returns a list of calib.Event.")
        if not isinstance(self.from_equilibrium, bool | np.bool_):
            raise InputError(f"from_equilibrium takes True or False, not {self.from_equilibrium!r}.")
        for name, value in (("period", self.period), ("atol", self.atol)):
            if value is not None and not (
                isinstance(value, int | float | np.number) and 0 < value < math.inf
            ):
                raise InputError(f"{name} must be a number above 0, not {value!r}.")
        if not (isinstance(self.rtol, float) and 1e-13 <= self.rtol <= 1e-3):
            raise InputError(f"rtol must be a number from 1e-13 to 1e-3, not {self.rtol!r}.")
        object.__setattr__(self, "strata", _names(self.strata))
        object.__setattr__(self, "infected", _names(self.infected))
        # A copy made with dataclasses.replace brings the original's R0.
        own = {name: quantity for name, quantity in self.quantities.items() if quantity is not _R0}
        if self.infected and "R0" in own:
            raise InputError("Listing `infected` adds the quantity R0. Give yours another name.")
        object.__setattr__(self, "quantities", own | ({"R0": _R0} if self.infected else {}))
        self.shape(self.strata)
        super().__post_init__()


def clock_of(model: Model) -> tuple[str | None, float]:
    """The dim along which a model's differential equations run, or None if it has none, and when they start."""
    return (model.time, model.start) if isinstance(model, CompartmentModel) else (None, 0.0)


def has_equations(model: Model) -> bool:
    return not isinstance(model, SimulatorModel)


def checked_value(name: str, parameter: Parameter, value: object, shape: tuple[int, ...]) -> np.ndarray:
    """The value as an array of the given shape. One number fills it; anything else must match exactly."""
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    # NumPy would read a true among numbers as 1.
    if array.dtype.kind not in "iuf" or any(isinstance(cell, bool) for cell in np.array(value, object).flat):
        form = "a number such as 0.5" + ", or a full list of them in square brackets" * bool(shape)
        raise InputError(f"'{name}' takes {form}, not {value!r}.")
    if array.shape not in ((), shape):
        wanted = f"one number or {' × '.join(map(str, shape))} of them" if shape else "one number"
        raise InputError(f"'{name}' takes {wanted}, not {' × '.join(map(str, array.shape))}.")
    low, high = parameter.bounds
    if not np.all(np.isfinite(array) & (array >= low) & (array <= high)):
        limits = f" between {low:g} and {high:g}" if high < math.inf else f" of at least {low:g}"
        bounded = (low, high) != (-math.inf, math.inf)
        raise InputError(f"'{name}' must be a finite number{limits * bounded}, not {value}.")
    return np.broadcast_to(array, shape).astype(float)
