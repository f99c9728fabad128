"""The errors that users can mend, those that are ours, and the limits on input."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

MAX_FILE_BYTES = 64_000_000  # graphs, MATLAB files and certificates
MAX_PROBLEM_BYTES = 4_000_000
MAX_EXPRESSION_LENGTH = 20_000
MAX_EXPRESSION_DEPTH = 100
MAX_DEGREE = 500  # of one expression in its parameters, and so of any exponent
MAX_NUMBER_BITS = 20_000
MAX_ORDER = 100  # states of a plant or of an exosystem
MAX_PARAMETERS = 200
MAX_ACTUATORS = 2_000_000
MAX_LINKS = 20_000_000
MAX_ARRAY_BYTES = 4e9  # for the arrays of one request


class InputError(ValueError):
    """Input that cannot be used. The message names the input, the cause and the way out.

    Examples
    --------
    >>> import ctrlpar
    >>> try:
    ...     ctrlpar.Digital(sample_time=0)
    ... except ctrlpar.InputError as error:
    ...     print(error)
    sample_time must be positive, not 0.
    """


class AssumptionError(InputError):
    """The plant breaks an assumption of the chosen law."""


class LimitError(InputError):
    """The input is sound, but this request is beyond a limit on size."""


class UnstableAsBuilt(InputError):
    """The input is sound, but the code that was asked for would close an unstable loop."""


class InternalError(RuntimeError):
    """ctrlpar failed on input that it had accepted. The user is not to blame."""


@contextmanager
def own_numbers(source: str) -> Iterator[None]:
    """For code that hands numbers which ctrlpar computed to checks that are meant for users."""
    try:
        yield
    except (AssumptionError, LimitError):
        raise
    except InputError as error:
        raise InternalError(f"{source} computed something unusable: {error}") from error


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or lists the choices."""
    names = [str(choice) for choice in choices]
    folded = {name.lower(): name for name in names}
    near = difflib.get_close_matches(str(word).lower(), folded, n=1)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    if not names:
        return "None is defined."
    return "Choose from: " + ", ".join(names[:20]) + (", …" if len(names) > 20 else ".")


def require_known(keys: Iterable[object], choices: Collection[object], what: str) -> None:
    """Refuse any key that is not among the choices. `what` is such as "a goal"."""
    if unknown := set(keys) - set(choices):
        key = min(unknown, key=str)
        raise InputError(f"'{key}' is not {what}. {suggest(key, choices)}")


def require_memory(size: float, request: str, alternative: str) -> None:
    """Refuse a request for `size` bytes before anything is allocated."""
    if size > MAX_ARRAY_BYTES:
        raise LimitError(
            f"{request} needs about {size / 1e9:,.0f} GB of memory, and the limit is "
            f"{MAX_ARRAY_BYTES / 1e9:.0f} GB. {alternative}"
        )


def true_or_false(value: object, name: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def whole_number(value: object, name: str, least: int = 0) -> int:
    """Check a count."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value.__index__())
