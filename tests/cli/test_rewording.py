"""Whatever the command line advises can be typed."""

import ast
import re
import shlex
from pathlib import Path

import pytest

import bayes_mgarch as bm
from bayes_mgarch.cli.arguments import build_parser, options_of
from bayes_mgarch.cli.rewording import for_command_line
from bayes_mgarch.support.notes import Note

OPERANDS = {"fit": [], "describe": [], "backtest": [], "report": ["a", "-o", "b"]}
OPERANDS |= dict.fromkeys(["forecast", "update", "compare"], ("a",))
UNKNOWN = "X"  # stands for whatever an f-string inserts
FLAG = re.compile(r"""(?<![\w-])(--[a-z][a-z-]*)(?:[ =]("[^"]*"|'[^']*'|[^\s;]*[^\s;,.:)]))?""")
PARSER = build_parser()


def texts(node):
    """Each string under a node of the syntax tree, apart from docstrings."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(x.value if isinstance(x, ast.Constant) else UNKNOWN for x in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def is_accepted(flag, value):
    """By some command. The word after a flag is its value only if the flag takes one."""
    for command, operands in OPERANDS.items():
        actions = [x for some in options_of(command).values() for x in some]
        for action in (x for x in actions if flag in x.option_strings):
            if action.nargs == 0:
                return value not in ("True", "False")
            is_prose = value in ("", "or", "and", "is", "has", "says", "to", "must", "overrides")
            if is_prose or UNKNOWN in value or not action.choices:
                return not value.startswith(("[", "range("))
            try:
                return bool(PARSER.parse_args([command, *operands, flag, *shlex.split(value)]))
            except SystemExit:
                continue
    return False


def test_every_flag_in_every_message_is_accepted_by_the_parser():
    checked, wrong = 0, []
    for path in Path(bm.__file__).parent.rglob("*.py"):
        if path.name in ("arguments.py", "rewording.py"):
            continue
        for text in texts(ast.parse(path.read_text("utf-8"))):
            if "pip install" in text or not re.search(r"--[a-z]|[a-z]=|\(\)", text):
                continue
            for command in ("fit", "backtest", "forecast"):
                said = for_command_line(text, command)
                flags = FLAG.findall(said)
                checked += len(flags)
                if re.search(r"\w\(--", said) or not all(is_accepted(*x) for x in flags):
                    wrong.append(f"{path.name}: {said}")
    assert not wrong
    assert checked > 300


@pytest.mark.parametrize(
    ("message", "said"),
    [
        ('Use conf_int(method="bootstrap").', 'Use conf_int(method="bootstrap") in Python.'),
        ('It has only method="wald".', 'It has only method="wald" in Python.'),
        ("Use fit_two_step(composite=True).", "Use --method two-step --composite."),
        ("See fit_two_step().notes.", "See fit_two_step().notes in Python."),
        ("Pass shrink=False or dayfirst=False.", "Pass --no-shrink or --monthfirst."),
        ("Raise draws=, or use sample().", "Raise --draws, or use --method nuts."),
        ("Use volatility=DCC(GJR()).", 'Use --volatility "DCC(GJR())".'),
        ('Use CCC(spillover="all").', 'Use CCC(spillover="all").'),
        ("Pass na_values=['-x', -99].", "Pass --na-values=-x --na-values -99."),
        ("Column 'kind=log' is the fit's.", "Column 'kind=log' is the fit's."),
        (Note("Too few.", "Raise n=.", command_line="Raise --draws."), "Too few. Raise --draws."),
    ],
)
def test_python_becomes_a_flag_only_where_the_parser_takes_it(message, said):
    assert for_command_line(message, "fit") == said
