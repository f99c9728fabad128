"""The commands that ask about a given design."""

from typing import Any

import ctrlpar
from ctrlpar.analysis.notice import refutation
from ctrlpar.commands.invocation import STATUS, Invocation, Reply, pairs
from ctrlpar.errors import InputError, whole_number
from ctrlpar.files.text import write_text
from ctrlpar.model.scenario import Digital
from ctrlpar.progress import notify

_MOST_ACTUATORS_LISTED = 10_000  # beyond that, a run keeps no signal of each actuator


def certify(call: Invocation) -> Reply:
    built = _as_built(call)
    result = ctrlpar.certify(
        *call.design, **built, seconds=call.seconds, megabytes=call.arguments.megabytes
    )
    if call.output and result.verdict == "proved":
        result.save(call.output, figures=not call.arguments.verdict_only)
    elif call.output:
        notify(f"there is no proof, so {call.output} was not written.")
        call.output = None
    if call.arguments.verdict_only:
        keys = ("verdict", "reason", "counterexample", "properties")
        data = {key: getattr(result, key) for key in keys}
        reply = Reply([result.headline()], data, STATUS[result.verdict])
    else:
        reply = call.reply(result, STATUS[result.verdict])
        if not built:  # as built, the margins' table has the goals
            call.add_goals(reply, result)
    call.add_scope(reply, list(built))
    call.add_output(reply)
    return reply


def _as_built(call: Invocation) -> dict[str, Any]:
    """The arguments for `certify`. A file with neither table is built as the ideal loop."""
    if not call.arguments.as_built and call.arguments.sample_time is None:
        return {}
    tables = {"digital": call.digital, "mismatch": call.study.mismatch}
    found = {name: table for name, table in tables.items() if table is not None}
    if not found:
        notify("the file has no [digital] or [mismatch], so the loop as built is the ideal one.")
    return found


def _add_refutation(call: Invocation, reply: Reply, digital: Digital | None = None) -> bool:
    """Samples and single runs can miss the plants at which a law fails. True if there are such."""
    if notice := (digital and refutation(*call.design, digital)) or refutation(*call.design):
        reply.text.insert(0, notice)
        reply.data["notice"] = notice
    return notice is not None


def poles(call: Invocation) -> Reply:
    at = pairs(call.arguments.at)
    result = ctrlpar.poles(
        *call.design, [at] if at else None, samples=call.arguments.samples, seed=call.seed
    )
    reply = call.reply(result, int(not (result.stable and result.regulates)))
    call.add_goals(reply)
    call.add_scope(reply)
    if reply.status == 0 and _add_refutation(call, reply) and not at:
        reply.status = 1
    return reply


def simulate(call: Invocation) -> Reply:
    scenario, (problem, law) = call.scenario, call.design
    scenario["w"] = {**scenario.get("w", {}), **pairs(call.arguments.at)}
    signals = ["y", "y0", "e", "spread"]
    if problem.size <= _MOST_ACTUATORS_LISTED:
        signals += ["y_i", "u_i"]
    result = ctrlpar.simulate(problem, law, **scenario, signals=signals)
    if call.output:
        write_text(call.output, result.to_csv())
    reply = call.reply(result, int(result.stable is False), rows=len(signals) - 2)
    call.add_goals(reply)
    _add_refutation(call, reply, call.digital)
    call.add_output(reply)
    return reply


def margins(call: Invocation) -> Reply:
    result = ctrlpar.margins(*call.design, seconds=call.seconds)
    reply = call.reply(result, int(result.verdict == "refuted" or result.phase is None), rows=3)
    call.add_scope(reply)
    return reply


def faults(call: Invocation) -> Reply:
    required = whole_number(call.arguments.losses or 0, "--losses")
    result = ctrlpar.faults(
        *call.design, digital=call.digital, up_to=max(required, 3), seconds=call.seconds
    )
    survival = result.survival(required)
    reply = call.reply(result, 1 if survival.missed else STATUS[survival.verdict])
    if required:
        reply.text.append(f"The goal losses = {required} is {survival}.")
        reply.data["goal"] = survival
    call.add_scope(reply, ["digital"] if call.digital else [])
    return reply


def mismatch(call: Invocation) -> Reply:
    if call.study.mismatch is None:
        raise InputError(
            f"{call.arguments.file} has no [mismatch] table. Add one, such as b_percent = 10."
        )
    result = ctrlpar.mismatch_effect(
        *call.design, call.study.mismatch, digital=call.digital, seed=call.seed
    )
    return call.reply(result, int(not result.stable or result.notice is not None))


def digital(call: Invocation) -> Reply:
    if call.digital is None:
        raise InputError("Give --sample-time, or a [digital] table with sample_time.")
    result = ctrlpar.sampled_poles(*call.design, call.digital)
    built = ctrlpar.certify(*call.design, digital=call.digital, seconds=call.seconds)
    failed = built.seen_unstable or built.verdict == "refuted"
    reply = call.reply(result, int(not result.stable or failed))
    reply.text += [built.headline(), *built.figures()]
    reply.data["as_built"] = built
    return reply
