"""The command line's arguments and exit statuses. Nothing heavy loads until a command runs."""

import argparse
import json
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from ctrlpar._version import VERSION
from ctrlpar.errors import InputError, UnstableAsBuilt
from ctrlpar.progress import notify

_OPTIONS: dict[str, dict[str, Any]] = {
    "--seed": {"type": int, "help": "for everything random (default 0)"},
    "--seconds": {
        "type": float,
        "default": 30.0,
        "help": "time for the verdict; all proofs together take up to twice that (default 30)",
    },
    "--megabytes": {"type": float, "default": 1000.0, "help": "memory budget (default 1000)"},
    "--verdict-only": {"action": "store_true", "help": "skip the brackets, which take longer"},
    "--as-built": {
        "action": "store_true",
        "help": "decide the loop with the file's [digital] and [mismatch], not the ideal one",
    },
    "--samples": {"type": int, "default": 200, "help": "interior points of W (default 200)"},
    "--duration": {"type": float, "help": "seconds to simulate"},
    "--at": {
        "action": "append",
        "default": [],
        "metavar": "NAME=VALUE",
        "help": "a parameter's value",
    },
    "--plot": {"metavar": "FILE", "help": "save a picture (.png, .svg or .pdf)"},
    "--decay": {"type": float, "help": "find the gentlest law with this decay rate"},
    "--losses": {"type": int, "help": "how many actuators may be lost"},
    "--fix": {
        "action": "append",
        "default": [],
        "metavar": "NAME[=VALUE]",
        "help": "hold a parameter, by default at its value in the file",
    },
    "--kind": {"help": "cooperative, exact-sharing, consensus, lim-oh or xu-su-liu"},
    "--with": {
        "action": "append",
        "default": [],
        "dest": "others",
        "metavar": "KIND",
        "help": "add a tuned law, such as exact-sharing",
    },
    "--tune": {
        "action": "store_true",
        "help": "tune the file's law too, rather than take it as it is",
    },
    "--format": {"choices": ["text", "markdown", "csv"], "default": "text", "help": "of the table"},
    "--compare": {"action": "store_true", "help": "add the comparison with the earlier laws"},
    "--sample-time": {"type": float, "help": "in seconds, in place of the file's"},
    "--starter": {
        "choices": ["drive", "converter", "process"],
        "default": "drive",
        "help": "motors on a shaft (default), buck phases, or pumps on a process with dead time",
    },
    "--anti-windup": {"action": "store_true", "help": "add the input u_applied"},
    "--precision": {"choices": ["float", "double"], "default": "float", "help": "of the C code"},
    "--prefix": {"help": "of every name in the C code (default: FILE's name)"},
    "--force": {"action": "store_true", "help": "write C code although the loop is unstable"},
}
#: Where one command gives an option a meaning of its own.
_OWN_OPTIONS: dict[tuple[str, str], dict[str, Any]] = {
    ("export", "--format"): {"choices": ["json", "c"], "default": "json", "help": "default: json"},
}
#: name: (what it does, its options, what -o writes)
_COMMANDS = {
    "init": ("write a commented starter problem", "--starter", ""),
    "report": (
        "analyse everything and write one HTML page",
        "--compare --duration --seed --seconds",
        "the page (default: FILE's name with .html, here)",
    ),
    "tune": (
        "design a certified law within the goals",
        "--decay --losses --fix --kind --seed --seconds",
        "the problem with its law",
    ),
    "certify": (
        "prove or refute the design over all of W",
        "--as-built --sample-time --verdict-only --seconds --megabytes --seed",
        "the certificate, as JSON",
    ),
    "verify": (
        "check a saved certificate, against a problem file if one is given",
        "--seconds --megabytes",
        "",
    ),
    "poles": ("closed-loop poles at samples of W", "--samples --at --seed --plot", ""),
    "simulate": (
        "the time response, with the file's events",
        "--duration --at --seed --plot",
        "the signals, as CSV",
    ),
    "margins": ("worst gain, phase and delay margins over W", "--seconds --seed --plot", ""),
    "compare": (
        "compare with reconstructions of two earlier laws",
        "--with --tune --format --duration --seed --seconds --plot",
        "the table (.md, .csv or .json)",
    ),
    "tradeoff": (
        "the least noise gain for each decay rate",
        "--fix --kind --seed --seconds --plot",
        "",
    ),
    "faults": (
        "which lost actuators and links the design survives",
        "--losses --sample-time --seed --seconds",
        "",
    ),
    "mismatch": ("stability and spread with the file's [mismatch]", "--sample-time --seed", ""),
    "digital": (
        "the digital loop's poles, and the longest stable sample time",
        "--sample-time --seed --plot",
        "",
    ),
    "export": (
        "each actuator's controller as JSON matrices, or as C code",
        "--format --sample-time --anti-windup --precision --prefix --force --seconds --seed",
        "the JSON, or the folder for the C code",
    ),
    "bounds": ("the paper's bounds on the gains, beside the true limits", "--seed", ""),
}
_STATUS = """exit status:
  0  done, and what was checked holds
  1  refuted, unstable, or goals out of reach
  2  bad input
  3  undecided
 70  ctrlpar itself failed"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        raise InputError(message)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ctrlpar",
        description="Design, prove and simulate controllers for parallel actuators.",
        epilog=_STATUS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"ctrlpar {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, options, output) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name == "init":
            command.add_argument(
                "file", nargs="?", default="problem.toml", help="default: problem.toml"
            )
        elif name == "verify":
            command.add_argument("certificate", help="from certify -o")
            command.add_argument("file", nargs="?", help="the problem file that it must be about")
        else:
            command.add_argument("file", help="a problem file")
        for option in options.split():
            command.add_argument(option, **_OWN_OPTIONS.get((name, option), _OPTIONS[option]))
        if output:
            command.add_argument("-o", "--output", metavar="OUT", help=f"where to write {output}")
        command.add_argument(
            "--json", action="store_true", help="print one JSON object and nothing else"
        )
        if name != "init":
            command.add_argument("--encoding", help="the code page of a file that is not Unicode")
    return parser


def _fail(arguments: argparse.Namespace, message: str, status: int) -> int:
    message = "".join(x if x.isprintable() else " " for x in message)
    notify(message)
    if arguments.json:
        print(json.dumps({"error": message}))
    return status


def _internal_failure(error: Exception) -> str:
    message = f"Internal error, please report it: {type(error).__name__}: {error}."
    if isinstance(error, MemoryError):
        return f"{message} Meanwhile, a smaller problem or a lower --megabytes may avoid it."
    if isinstance(error, OverflowError):
        return f"{message} Meanwhile, units that bring the model's numbers nearer 1 may avoid it."
    return message


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console may lack λ or ±
            stream.reconfigure(errors="backslashreplace")
    arguments = argparse.Namespace(json="--json" in (sys.argv if argv is None else argv))
    try:
        arguments = _parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: notify(f"warning: {message}")
            from ctrlpar import commands

            status = commands.run(arguments)
            sys.stdout.flush()
            return status
    except UnstableAsBuilt as error:
        return _fail(arguments, str(error), 1)
    except InputError as error:
        return _fail(arguments, str(error), 2)
    except KeyboardInterrupt:
        return _fail(arguments, "Interrupted. No file was left half written.", 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:  # Python's own status would be 1, which here means "refuted"
        traceback.print_exc()
        return _fail(arguments, _internal_failure(error), 70)
