"""Mutation testing of the code that a "proved" rests on. It needs fork, so not Windows.

    python benchmarks/mutants.py [--resume] [--seconds S] [part of a path ...]

cosmic-ray makes the mutants. Its own runner would start Python for each, so here the tests are
collected once, and each mutant is patched into a forked copy, which runs those of its tests that
reach the changed line. A survivor must get a test, or a reason in harmless_mutants.txt. Those that
have one are not run, and a line there that names no mutant is an error.
"""

import argparse
import copy
import gc
import importlib
import itertools
import json
import math
import os
import re
import resource
import signal
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FrameType, FunctionType
from typing import Any, NamedTuple

import hypothesis
import parso
import pytest
from _pytest.runner import runtestprotocol
from cosmic_ray.ast import ast_nodes
from cosmic_ray.operators.operator import Operator
from cosmic_ray.plugins import get_operator
from mutant_targets import ALSO, TRUSTED
from parso.tree import NodeOrLeaf

ROOT = Path(__file__).resolve().parent.parent
HARMLESS = ROOT / "benchmarks/harmless_mutants.txt"
KILLED = ROOT / "build/killed_mutants.json"
CHARGE = re.compile(r"(budget\.|self\._)?spend\(")
MEMORY = 3 * 2**30
#: One or two replacements for each operator; cosmic-ray's other ten are killed by any test.
SWAPS = {
    "Binary": "Add_Sub Sub_Add Mul_Add Mul_Div Div_Mul FloorDiv_Mul Mod_FloorDiv Pow_Mul "
    "LShift_RShift RShift_LShift BitAnd_BitOr BitOr_BitAnd",
    "Comparison": "Lt_LtE Lt_Gt LtE_Lt LtE_GtE Gt_GtE Gt_Lt GtE_Gt GtE_LtE Eq_NotEq NotEq_Eq "
    "Is_IsNot IsNot_Is",
    "Unary": "Delete_USub Delete_Not Delete_Invert",
}
OTHERS = (
    "NumberReplacer ReplaceTrueWithFalse ReplaceFalseWithTrue ReplaceAndWithOr ReplaceOrWithAnd "
    "ReplaceBreakWithContinue ReplaceContinueWithBreak ZeroIterationForLoop"
)
OPPOSITES = {"min": "max", "all": "any", "low": "high", "floor": "ceil"}
OPPOSITES |= {b: a for a, b in OPPOSITES.items()} | {"UNDECIDED": "PROVED", "REFUTED": "PROVED"}


class Weaken(Operator):
    """What cosmic-ray lacks: drop a guard, fix a condition, or swap a name for its opposite."""

    @staticmethod
    def _texts(node: NodeOrLeaf) -> list[str]:
        parent, before = node.parent, node.get_previous_sibling()
        if parent is not None and parent.type in ("if_stmt", "test") and before in ("if", "elif"):
            return ["False", "True"]
        if node.type == "atom_expr" and node.children[0].get_code(False) == "_require":
            return ["None"]
        if node.type == "name" and node.value in OPPOSITES and not node.is_definition():
            return [OPPOSITES[node.value]]
        return []

    def mutation_positions(self, node: NodeOrLeaf) -> Iterator[Any]:
        return ((node.start_pos, node.end_pos) for _ in self._texts(node))

    def mutate(self, node: NodeOrLeaf, index: int) -> NodeOrLeaf:
        text, lines = self._texts(node)[index], node.end_pos[0] - node.start_pos[0]
        text = "(" + text + "\n" * lines + ")" if lines else text  # the line numbers must stay
        return parso.python.tree.Name(text, node.start_pos, node.get_first_leaf().prefix)

    @classmethod
    def examples(cls) -> tuple[()]:
        return ()


class Target(NamedTuple):
    tests: list[str]  # as pytest names them, within tests/
    skipped: list[str]


@dataclass
class Mutant:
    path: Path
    function: str
    lines: range  # of its statement
    source: str
    change: str

    @property
    def name(self) -> str:
        return f"{self.path.parent.name}/{self.path.name} {self.function}: {self.change}"


def operators() -> list[Operator]:
    names = [f"Replace{kind}Operator_{x}" for kind, swaps in SWAPS.items() for x in swaps.split()]
    return [Weaken(), *(get_operator(f"core/{name}")() for name in names + OTHERS.split())]


def ancestors(node: NodeOrLeaf) -> list[NodeOrLeaf]:
    return [node, *ancestors(node.parent)] if node.parent else [node]


def is_idle(node: NodeOrLeaf) -> bool:
    """Whether it is a signature, an import, a message or a charge to the budget."""
    return (
        node.type in ("parameters", "decorator", "import_from", "fstring")
        or node.get_previous_sibling() == "->"
        or (
            node.parent is not None
            and node.parent.type == "annassign"
            and node.get_previous_sibling() == ":"
        )
        or (node.type == "atom_expr" and bool(CHARGE.match(node.get_code(False))))
    )


def mutants_of(path: Path, skipped: list[str]) -> Iterator[Mutant]:
    source = path.read_text(encoding="utf-8")
    lines = source.splitlines()
    for node, operator in itertools.product(ast_nodes(parso.parse(source)), operators()):
        for index, _ in enumerate(operator.mutation_positions(node)):
            above = ancestors(node)
            scopes = [x for x in above if x.type in ("funcdef", "classdef")]
            names = [x.name.value for x in scopes] or ["module"]
            in_class_body = bool(scopes) and scopes[0].type == "classdef"
            if in_class_body or any(map(is_idle, above)) or {*names} & {*skipped}:
                continue
            # cosmic-ray's operators change their node, so they get a copy.
            twin = copy.deepcopy(node, {id(node.parent): node.parent})
            new = operator.mutate(node if isinstance(operator, Weaken) else twin, index)
            row, column = node.get_start_pos_of_prefix()
            start = sum(len(line) + 1 for line in lines[: row - 1]) + column
            rest = source[start + len(node.get_code()) :]
            mutated = source[:start] + (new.get_code() if new else "") + rest
            statement = next((x for x in above if x.type == "simple_stmt"), node)
            last = statement.end_pos[0] - (statement.type == "simple_stmt")
            span = range(statement.start_pos[0], last + 1)
            yield Mutant(path, names[0], span, mutated, marked(source, mutated))


def marked(source: str, mutated: str) -> str:
    """The changed line, with the change as ⟦old → new⟧."""
    pairs = zip(source.splitlines(), mutated.splitlines())
    old, new = (
        re.findall(r"\s*(?:[\w.]+|\S)", x.strip()) for x in next(x for x in pairs if x[0] != x[1])
    )
    a, b = ([x.strip() for x in tokens] for tokens in (old, new))
    head = len(os.path.commonprefix([a, b]))
    tail = len(os.path.commonprefix([a[head:][::-1], b[head:][::-1]]))
    before, after = ("".join(x[head : len(x) - tail]).strip() for x in (old, new))
    return f"{''.join(old[:head])} ⟦{before} → {after}⟧{''.join(old[len(old) - tail :])}".strip()


def code_objects(code: CodeType) -> Iterator[CodeType]:
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield inner
            yield from code_objects(inner)


def module_of(path: Path) -> Any:
    return importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))


def patch(mutant: Mutant, functions: list[FunctionType]) -> None:
    """Change the live functions in place, so that every module that imported them sees it."""
    compiled = compile(mutant.source, str(mutant.path), "exec", dont_inherit=True)
    codes = {(x.co_qualname, x.co_firstlineno): x for x in code_objects(compiled)}
    for function in functions:
        function.__code__ = codes[function.__code__.co_qualname, function.__code__.co_firstlineno]
    if mutant.function == "module":
        statement = mutant.source.splitlines()[mutant.lines.start - 1 : mutant.lines.stop - 1]
        exec("\n".join(statement), vars(module_of(mutant.path)))  # noqa: S102


def forked(job: Callable[[], Any], seconds: float) -> Any:
    """The job's result from a copy of this process, or None if it crashed or ran out of time."""
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        try:
            resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
            signal.setitimer(signal.ITIMER_PROF, seconds)  # processor time; the signal is fatal
            with os.fdopen(writer, "w") as pipe:
                json.dump(job(), pipe)
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as pipe:
        text = pipe.read()
    os.waitpid(child, 0)
    return json.loads(text) if text else None


def passes(test: pytest.Item, following: pytest.Item) -> bool:
    """The fixtures that it shares with the following test are kept."""
    return not any(report.failed for report in runtestprotocol(test, False, following))


class Runner:
    """A pytest plugin that replaces the loop over the tests."""

    def __init__(self, paths: dict[Path, Target], killed: set[str], most: float) -> None:
        self.most_seconds, self.excused, self.stale = most, set(harmless()), []
        self.paths, self.killed, self.survivors = paths, killed, []
        self.reached: dict[tuple[str, int], set[pytest.Item]] = defaultdict(set)
        self.seconds: dict[pytest.Item, float] = {}
        self.kills: Counter[tuple[str, pytest.Item]] = Counter()

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection(self) -> None:
        phases = [hypothesis.Phase.explicit, hypothesis.Phase.generate]  # no shrinking
        hypothesis.settings.register_profile("mutants", hypothesis.settings(), phases=phases)
        hypothesis.settings.load_profile("mutants")

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: Any) -> pytest.TestReport:
        """Without a traceback, which takes longer to write than most tests take to run."""
        outcome = "failed" if call.excinfo else "passed"
        return pytest.TestReport(item.nodeid, ("", 0, ""), {}, outcome, None, call.when)

    def trace(self, test: pytest.Item) -> tuple[bool, float, list[tuple[str, int]]]:
        files, lines = set(map(str, self.paths)), set()

        def note(frame: FrameType, *_: object) -> Any:
            if frame.f_code.co_filename not in files:
                return None
            lines.add((frame.f_code.co_filename, frame.f_lineno))
            return note

        start = time.process_time()
        sys.settrace(note)
        return passes(test, test), time.process_time() - start, list(lines)

    def tests_for(self, mutant: Mutant) -> list[pytest.Item]:
        """Those that reach it: first the ones that killed its neighbours, then the quickest."""
        path = str(mutant.path)
        lines = range(mutant.source.count("\n")) if mutant.function == "module" else mutant.lines
        reaching = set().union(*(self.reached[path, line] for line in lines))
        names = tuple(f"tests/{x}" for x in self.paths[mutant.path].tests)
        own = [x for x in reaching if x.nodeid.startswith(names)]
        own.sort(key=lambda x: (-self.kills[mutant.function, x], self.seconds[x]))
        spent = itertools.accumulate((self.seconds[x] for x in own), initial=0)
        return [x for x, before in zip(own, spent) if before < self.most_seconds]

    def survives(self, mutant: Mutant, functions: list[FunctionType]) -> bool:
        tests = self.tests_for(mutant)

        def first_failure() -> int:
            patch(mutant, functions)
            pairs = zip(tests, [*tests[1:], *tests[-1:]])
            return next((k for k, pair in enumerate(pairs) if not passes(*pair)), -1)

        index = forked(first_failure, 0.5 + 2 * sum(self.seconds[x] for x in tests))
        if index not in (None, -1):
            self.kills[mutant.function, tests[index]] += 1
        return index == -1

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        assert not session.testsfailed, "the tests could not be collected"
        for path in (ROOT / "ctrlpar").rglob("[!_]*.py"):  # once, and not in every fork
            module_of(path)
        passes(session.items[0], session.items[-1])  # sets up the session's fixtures
        gc.unfreeze()  # the tests freeze what is imported, which hides it from get_objects
        live = [x for x in gc.get_objects() if isinstance(x, FunctionType)]
        gc.freeze()
        for test in session.items:
            passed, self.seconds[test], lines = forked(lambda x=test: self.trace(x), 120)
            assert passed, f"{test.nodeid} fails without any mutation"
            for place in lines:
                self.reached[tuple(place)].add(test)
        for path, target in self.paths.items():
            functions = [x for x in live if x.__code__.co_filename == str(path)]
            mutants, before = list(mutants_of(path, target.skipped)), len(self.survivors)
            unchanged = Mutant(path, "", range(10**4), path.read_text(encoding="utf-8"), "")
            assert functions, f"nothing in {path} could be patched"
            assert self.survives(unchanged, functions), f"patching {path} alone fails a test"
            names, settled = {x.name for x in mutants}, self.killed | self.excused
            for mutant in mutants:
                if mutant.name not in settled and self.survives(mutant, functions):
                    self.survivors.append(mutant.name)
            self.killed |= names - {*self.survivors, *self.excused}
            KILLED.write_text(json.dumps(sorted(self.killed)), encoding="utf-8")
            prefix = f"{path.parent.name}/{path.name} "
            stale = sorted(x for x in self.excused - names if x.startswith(prefix))
            self.stale += stale
            listed, left = sum(x.name in self.excused for x in mutants), self.survivors[before:]
            print(f"\n{prefix}has {len(mutants)} mutants: {listed} harmless, {len(left)} survive")
            print(*left, *(f"STALE {x}" for x in stale), sep="\n", flush=True)
        return True


def harmless() -> list[str]:
    return HARMLESS.read_text(encoding="utf-8").splitlines()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=[""], help="only paths that contain one")
    parser.add_argument("--resume", action="store_true", help="skip those killed before")
    parser.add_argument(
        "--seconds", type=float, default=math.inf, help="of tests for each mutant, for a first look"
    )
    options = parser.parse_args()
    paths = {
        ROOT / "ctrlpar" / name: Target([f"{tests}.py", *ALSO.get(name, [])], skipped.split())
        for tests, files in TRUSTED.items()
        for name, skipped in files.items()
        if any(part in name for part in options.parts)
    }
    KILLED.parent.mkdir(exist_ok=True)
    resume = options.resume and KILLED.exists()
    runner = Runner(paths, set(json.loads(KILLED.read_bytes()) if resume else ()), options.seconds)
    files = sorted({str(ROOT / "tests" / x) for target in paths.values() for x in target.tests})
    # A test in another interpreter cannot see a mutant.
    status = pytest.main(
        [
            "-qs",
            "--tb=no",
            "-Wignore::UserWarning",
            "-k",
            "not what_the_check_loads",
            "-m",
            "not slow",
            *files,
        ],
        [runner],
    )
    return int(status or bool(runner.survivors or runner.stale))


if __name__ == "__main__":
    sys.exit(main())
