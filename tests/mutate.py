"""Mutation tests: python -m tests.mutate core|sample [TEXT]...    It needs fork, and is not for CI.

`core` tries every mutant of the guard, the decision and the restore plan; `sample` a seeded 200 of
the rest of disk/, archive/ and proof/. With TEXT, only those whose description has one. The tests
run once to see which lines each reaches. Then each mutant replaces a function's code in a fork.
"""

import ast
import copy
import gc
import os
import random
import signal
import sys
import threading
import time
import types
from collections import Counter, defaultdict
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import pytest
from _pytest.runner import runtestprotocol

PACKAGE = Path(__file__).parents[1] / "mfertool"
CORE = ["disk/guard", *(f"archive/{name}" for name in ("keeper", "decide", "plan", "entry"))]
CORE = [PACKAGE / f"{name}.py" for name in CORE]
REST = sorted(
    {p for n in ("disk", "archive", "proof") for p in (PACKAGE / n).glob("*.py")} - {*CORE}
)
TESTS = ["tests/disk", "tests/archive", "tests/proof"]
# These take long, or work in other processes, which a mutant does not reach.
SLOW = (
    "every_call or histories or cluster or systems or test_folder or real_files or manuals or large"
)
BUDGET = float(os.environ.get("BUDGET", 12))  # seconds of tests for a mutant, the quickest first
SWAPS = {
    ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.Is: ast.IsNot, ast.IsNot: ast.Is, ast.In: ast.NotIn,
    ast.NotIn: ast.In, ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt,
}  # fmt: skip


class Mutant(NamedTuple):
    path: Path
    old: ast.AST
    new: ast.AST

    def __str__(self):
        old, new = (ast.unparse(node).partition("\n")[0][:90] for node in (self.old, self.new))
        return f"{self.path.relative_to(PACKAGE)}:{self.old.lineno}: {old}  ->  {new}"


def variants(node):
    """Each comparison turned, each operand and statement dropped, and each branch forced."""

    def changed(**fields):
        vars(twin := copy.copy(node)).update(fields)
        return twin

    match node:
        case ast.Compare(ops=[op]):
            yield changed(ops=[SWAPS[type(op)]()])
        case ast.BoolOp(values=values):
            rests = (values[:n] + values[n + 1 :] for n in range(len(values)))
            yield from (changed(values=rest) if rest[1:] else rest[0] for rest in rests)
        case ast.UnaryOp(op=ast.Not()):
            yield node.operand
        case ast.IfExp():
            yield from (node.body, node.orelse)
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Call(func=ast.Name(id="all" | "any" as name)):
            yield changed(func=ast.Name("any" if name == "all" else "all", ast.Load()))
        case ast.Expr(value=ast.Call()) | ast.Raise() | ast.AugAssign():
            yield ast.Pass()


def mutants(paths):
    for path in paths:
        tree = ast.parse(path.read_text("utf-8"))
        functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
        nodes = {id(n): n for f in functions for line in f.body for n in ast.walk(line)}
        yield from (Mutant(path, node, new) for node in nodes.values() for new in variants(node))


def place(node):
    return type(node), *(getattr(node, name, None) for name in ast.expr._attributes)


def codes_in(code):
    for each in (c for c in code.co_consts if isinstance(c, types.CodeType)):
        yield each
        yield from codes_in(each)


def plant(mutant, functions):
    class Planter(ast.NodeTransformer):
        def visit(self, node):
            if place(node) == place(mutant.old):
                return ast.copy_location(mutant.new, node)
            return self.generic_visit(node)

    tree = ast.fix_missing_locations(Planter().visit(ast.parse(mutant.path.read_text("utf-8"))))
    codes = codes_in(compile(tree, str(mutant.path), "exec"))
    named = {(code.co_qualname, code.co_firstlineno): code for code in codes}
    for function in functions:
        code = function.__code__
        if code.co_filename == str(mutant.path) and "<" not in code.co_qualname:
            function.__code__ = named[code.co_qualname, code.co_firstlineno]


def fails(item):
    return any(report.failed for report in runtestprotocol(item, log=False))


class Plugin:
    def __init__(self, chosen):
        self.chosen, self.reached, self.seconds = chosen, defaultdict(set), {}

    def survey(self, item):
        wanted = {str(mutant.path) for mutant in self.chosen}

        def trace(frame, event, argument):
            if frame.f_code.co_filename in wanted:
                self.reached[frame.f_code.co_filename, frame.f_lineno].add(item)
                return trace
            return None

        began = time.process_time()
        for start in (threading.settrace, sys.settrace):
            start(trace)
        assert not fails(item), item
        for stop in (threading.settrace, sys.settrace):
            stop(None)
        self.seconds[item] = time.process_time() - began

    def killer(self, mutant, items, functions):
        """The first test that fails. A hang or a crash counts as one."""
        reader, writer = os.pipe()
        if not (child := os.fork()):
            plant(mutant, functions)
            for number, item in enumerate(items):
                signal.setitimer(signal.ITIMER_PROF, 3 + 3 * self.seconds[item])
                os.write(writer, number.to_bytes(2))
                if fails(item):
                    os._exit(1)
            os._exit(0)
        os.close(writer)
        with open(reader, "rb") as pipe:
            last = int.from_bytes(pipe.read()[-2:])
        return items[last] if os.waitpid(child, 0)[1] else None

    def pytest_runtestloop(self, session):
        for item in session.items:
            self.survey(item)
        functions = [each for each in gc.get_objects() if isinstance(each, types.FunctionType)]
        gc.freeze()
        kills, survivors = Counter(), 0
        for mutant in self.chosen:
            lines = range(mutant.old.lineno, mutant.old.end_lineno + 1)
            items = set().union(*(self.reached[str(mutant.path), line] for line in lines))
            items = sorted(items, key=lambda item: (-kills[item], self.seconds[item]))
            spent = accumulate(self.seconds[item] for item in items)
            items = [
                item for item, seconds in zip(items, spent, strict=True) if seconds < BUDGET
            ] or items[:1]
            if killer := items and self.killer(mutant, items, functions):
                kills[killer] += 1
            else:
                survivors += 1
                print("survives" if items else "unreached", mutant, flush=True)
        print(f"{len(self.chosen) - survivors} of {len(self.chosen)} mutants fail a test")
        return True


def main(which, *texts):
    chosen = list(mutants(CORE if which == "core" else REST))
    chosen = chosen if which == "core" else random.Random(0).sample(chosen, 200)
    chosen = [mutant for mutant in chosen if not texts or any(t in str(mutant) for t in texts)]
    options = ["-q", "-s", "--tb=no", "-p", "no:cacheprovider", "-k", f"not ({SLOW})"]
    return pytest.main([*TESTS, *options], [Plugin(chosen)])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
