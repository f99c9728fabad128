"""The commands whose purpose is a file: a starter, the controllers, the report."""

from importlib.resources import files
from pathlib import Path

import ctrlpar
from ctrlpar.commands.invocation import STATUS, Invocation, Reply, to_json
from ctrlpar.errors import InputError
from ctrlpar.files.text import write_text
from ctrlpar.proof.outcome import REFUTED


def init(call: Invocation) -> Reply:
    path = call.arguments.file
    starter = files("ctrlpar.files").joinpath("starters").joinpath(f"{call.arguments.starter}.toml")
    write_text(path, starter.read_text("utf-8"), overwrite=False)
    return Reply([f"Wrote {path}. Edit it, then run: ctrlpar report {path}"], {"output": path})


def export(call: Invocation) -> Reply:
    return _export_c(call) if call.arguments.format == "c" else _export_json(call)


def _export_c(call: Invocation) -> Reply:
    arguments = call.arguments
    if call.digital is None:
        raise InputError("C code needs --sample-time, or a [digital] table with sample_time.")
    if call.output is None:
        raise InputError("C code is several files. Name their folder with -o.")
    firmware = ctrlpar.export_c(
        *call.design,
        call.digital,
        mismatch=call.study.mismatch,
        precision=arguments.precision,
        prefix=arguments.prefix or Path(arguments.file).stem,
        force=arguments.force,
        seconds=call.seconds,
    )
    firmware.save(call.output)
    reply = call.reply(firmware, 1 if firmware.forced else STATUS[firmware.verdict])
    call.add_output(reply)
    return reply


def _export_json(call: Invocation) -> Reply:
    from ctrlpar.analysis.export import with_notice  # which `init` need not load

    data = with_notice(*call.design, call.digital, call.arguments.anti_windup)
    reply = Reply([], data, int("notice" in data))
    if call.output:
        write_text(call.output, to_json(data) + "\n")
    else:
        reply.verbatim = to_json(data)
    call.add_output(reply)
    return reply


def report(call: Invocation) -> Reply:
    scenario = call.scenario
    seed = scenario.pop("seed", 0)
    result = ctrlpar.make_report(
        call.study, comparison=call.arguments.compare, seed=seed, seconds=call.seconds, **scenario
    )
    result.save(str(call.output))  # a report always has one
    as_built = result.results.get("as_built", result.certificate)
    fails = result.unstable_as_built or as_built.verdict == REFUTED
    reply = call.reply(result, 1 if fails else STATUS[result.verdict])
    call.add_output(reply)
    return reply
