"""Errors name arguments as data, and each interface spells them its own way."""

import ast
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from refugia.cli.terminal import say
from refugia.schemas.errors import Argument, Function, IfOffered, InputError, RefugiaError
from refugia.service.problems import for_http

ROOT = Path(__file__).parents[1]
QUERY = ["at", "log", "until", "variable"]


@pytest.mark.parametrize(
    ("part", "python", "command_line", "http"),
    [
        (Argument("until", np.float64(5)), "until=5.0", "--until 5", "until=5"),
        (Argument("log", True), "log=True", "--log", "log=true"),
        (Argument("variables"), "variables", "--variable", "`variable`"),
        (Argument("at", {"m": None}), "at['m']", "--at m", "at=m"),
        (Argument("at", {"m": [1, 2]}), "at={'m': [1, 2]}", "--at m=1 --at m=2", "at=m=1&at=m=2"),
        (
            Argument("at", {"m": slice(1, 2)}),
            "at={'m': slice(1, 2, None)}",
            "--at m=1:2",
            "at=m=1:2",
        ),
        (IfOffered(Argument("shard", (0, 8))), "shard=(0, 8)", "--shard 0/8", ""),
        (IfOffered(Argument("out", Path("a b"))), "out='a b'", "--out 'a b'", ""),
        (IfOffered(Argument("client"), otherwise="no"), "client", "no", "no"),
        (IfOffered(Function("draw_map")), "refugia.draw_map()", "`refugia map`", ""),
    ],
)
def test_a_part_survives_wrapping_and_pickling(capsys, part, python, command_line, http):
    error = pickle.loads(pickle.dumps(RefugiaError("<", InputError(part), OSError(">"))))
    say(error)
    worded = str(error), capsys.readouterr().out.rstrip("\n"), for_http(error, query=QUERY)
    assert worded == (f"<{python}>", f"<{command_line}>", f"<{http}>")


def spelled(source):
    """Our flags and commands in a module's strings. A docstring is never part of a message."""
    commands = "|".join(path.stem for path in (ROOT / "cli").glob("*/[a-z]*.py"))
    pattern = re.compile(
        rf"(?:^|(?<=[\s`(]))--[a-z][a-z-]*(?=[\s.,:;`)]|$)|\brefugia (?:{commands})\b"
    )
    nodes = list(ast.walk(ast.parse(source)))
    exempt = {node.value for node in nodes if isinstance(node, ast.Expr)}
    # A flag that is a whole string is an argument for some other program, such as squeue.
    exempt |= {n for n in nodes if isinstance(n, ast.Constant) and " " not in str(n.value)}
    texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in exempt)
    return [found for text in texts if isinstance(text, str) for found in pattern.findall(text)]


def test_no_lower_layer_spells_a_flag_or_a_command():
    assert spelled('raise InputError(f"--at {x}: see `refugia map`")') == ["--at", "refugia map"]
    found = {
        str(path.relative_to(ROOT)): words
        for layer in ("schemas", "kernels", "sweeps", "analysis")
        for path in (ROOT / layer).rglob("*.py")
        if (words := spelled(path.read_text("utf-8")))
    }
    assert found == {}
