"""What the user asks of a design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields

from ctrlpar.algebra.arrays import number, positive
from ctrlpar.errors import InputError, require_known, whole_number


@dataclass(frozen=True)
class Goals:
    """Limits for tuning. Each holds over all of W.

    Parameters
    ----------
    max_pole : float, optional
        The largest modulus of a pole of the sum loop, in rad/s. A faster pole of the plant or the
        actuator that the law moves by under 10 % does not count.
    max_sensitivity : float, optional
        The peak of 1/(1 + L).
    max_noise_gain : float, optional
        The peak gain from sensor noise to the plant's input.
    decay : float, optional
        The decay rate to reach, in 1/s, with the least noise gain. Without it, decay is maximized.
    losses : int, optional
        Any so many actuators may be lost: the others, with their gains left as they are, still
        regulate and share.
    max_overshoot : float, optional
        In percent. This and the next three are about the reference's constant terms, switched on
        from rest, and are checked at samples of W.
    max_settling_time : float, optional
        To within 2 %, in seconds.
    max_input, max_output : float, optional
        The peak of each actuator's |u_i|, and of its |y_i| over its share.
    max_spread : float, optional
        The steady spread of the actuators' outputs under a `Mismatch`, over their mean.

    Examples
    --------
    >>> import ctrlpar
    >>> ctrlpar.Goals(max_sensitivity=1.5, max_overshoot=5).to_dict()
    {'max_sensitivity': 1.5, 'max_overshoot': 5.0}
    """

    max_pole: float | None = None
    max_sensitivity: float | None = None
    max_noise_gain: float | None = None
    decay: float | None = None
    losses: int = 0
    max_overshoot: float | None = None
    max_settling_time: float | None = None
    max_input: float | None = None
    max_output: float | None = None
    max_spread: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "losses":
                object.__setattr__(self, name, whole_number(float(number(value, name)), name))
            elif value is not None:
                object.__setattr__(self, name, positive(value, name, zero=name == "max_overshoot"))

    @classmethod
    def of(cls, goals: Goals | Mapping[str, float] | None) -> Goals:
        """From a dict, or from None for no goals."""
        if isinstance(goals, Goals):
            return goals
        if not isinstance(goals, Mapping | None):
            raise InputError(f"Goals are a dict, such as {{'decay': 5}}, not {goals!r:.60}.")
        names = [field.name for field in fields(cls)]
        require_known(goals or {}, names, "a goal")
        return cls(**(goals or {}))  # type: ignore[arg-type]

    def to_dict(self) -> dict[str, float]:
        """The goals that are set."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return {name: value for name, value in given.items() if value or name != "losses"}


#: The figure of the step response that each goal in time limits.
STEP_GOALS = {
    "max_overshoot": "overshoot",
    "max_settling_time": "settling_time",
    "max_input": "peak_input",
    "max_output": "peak_output",
}
