"""The commands that design laws, or set them beside others."""

import dataclasses
from pathlib import Path

import ctrlpar
from ctrlpar.commands.invocation import STATUS, Invocation, Reply, to_json
from ctrlpar.design.bounds import bounds_of
from ctrlpar.design.standing import side_by_side
from ctrlpar.files.text import write_text

_TABLE_FORMS = {".md": "markdown", ".csv": "csv", ".json": "json"}


def tune(call: Invocation) -> Reply:
    study, options = call.study, call.tuning_options
    given = {key: getattr(call.arguments, key) for key in ("decay", "losses")}
    goals = dataclasses.replace(
        study.problem.goals, **{key: x for key, x in given.items() if x is not None}
    )
    result = ctrlpar.tune(
        study.problem, goals, digital=study.digital, mismatch=study.mismatch, **options
    )
    if call.output:
        study.save(call.output, result.law)
    reply = call.reply(result, STATUS[result.verdict])
    if study.law is not None and not call.arguments.json:
        laws = {"The file's law": study.law, "Tuned": result.law}
        reply.text += side_by_side(study.problem, laws, study.digital)
    is_built = result.as_built and result.as_built.verdict == result.verdict
    call.add_scope(reply, ["digital"] if is_built else [], explained=["mismatch"])
    call.add_output(reply)
    return reply


def tradeoff(call: Invocation) -> Reply:
    result = ctrlpar.tradeoff(call.study.problem, **call.tuning_options)
    statuses = [STATUS[design.verdict] for design in result.designs]
    reply = call.reply(result, 1 if 1 in statuses else max(statuses))
    call.add_scope(reply)
    return reply


def compare(call: Invocation) -> Reply:
    arguments, law = call.arguments, call.study.law
    laws = [] if law is None else [law.kind if arguments.tune else law]
    result = ctrlpar.compare(
        call.study.problem,
        [*laws, *arguments.others],
        digital=call.digital,
        mismatch=call.study.mismatch,
        duration=arguments.duration,
        seed=call.seed,
        seconds=call.seconds,
    )
    forms = {
        "markdown": result.to_markdown(),
        "csv": result.to_csv(),
        "json": to_json(result),
        "text": repr(result),
    }
    if call.output:
        form = _TABLE_FORMS.get(Path(call.output).suffix.lower(), arguments.format)
        write_text(call.output, forms[form])
    applicable = sum(entry.reason is None for entry in result.laws.values())
    reply = call.reply(result, 0, rows=2, columns=max(1, applicable))
    if arguments.format != "text":
        reply.verbatim = forms[arguments.format]
    call.add_output(reply)
    return reply


def bounds(call: Invocation) -> Reply:
    result = bounds_of(ctrlpar.certify(*call.design))
    reply = call.reply(result, int(result.notice is not None))
    call.add_scope(reply)
    return reply
