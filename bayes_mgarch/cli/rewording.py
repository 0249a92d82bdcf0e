"""The library's messages in the command line's own terms.

A note says itself what to type at a shell. A plain message names Python's arguments, and each is
looked up in the real parser. It becomes a flag only if the parser takes that flag with that value,
and is otherwise left as it is and marked as Python.
"""

import ast
import re
import shlex
import sys
from argparse import Action, ArgumentTypeError, BooleanOptionalAction
from typing import Any

from bayes_mgarch.cli.arguments import COMMANDS, options_of
from bayes_mgarch.support.notes import as_note

_METHODS = {"fit_mle": "mle", "fit_map": "map", "fit_two_step": "two-step", "sample": "nuts"}
# Advice for which the command line has another remedy altogether.
_PHRASES = {
    "See to_returns().": "Pass --values prices.",
    'replace it with NaN and pass missing="drop"': "pass --na-values with that value",
    " (see .windows)": "",
    "priors names": "--prior names",
    " priors=": " --prior",
}
_TEXT = r"""(?:"[^"]*"|'[^']*')"""
_BRACKETS = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
_VALUE = rf"\[(?:{_TEXT}|[^]])*\]|{_TEXT}|[\w.]+{_BRACKETS}|-?\w+(?:\.\w+)*"
_CODE = re.compile(
    # Text in quotes is a name or a cell of the user's, and is passed over.
    rf"(?<![\w=])(?:{_TEXT})"
    rf"|(?<![\w-])(?P<function>(?:\w+\.)*\w+)(?P<arguments>{_BRACKETS})(?P<attribute>\.\w+)?"
    rf"|(?<![\w-])(?P<name>[a-z_]+)=(?P<value>{_VALUE})?"
    r"|^(?P<subject>[a-z_]+)(?= (?:must|names|gives|needs|lacks|has|is) )"
)


def flag(name: str) -> str:
    """The flag that sets the Python argument of this name."""
    return f"--{name.replace('_', '-')}"


def shell_word(text: str) -> str:
    """The text as one argument at the user's shell.

    Double quotes work in sh, cmd and PowerShell alike, so they are used wherever they are safe.
    """
    if re.fullmatch(r"[\w@+=:,./-]+", text):
        return text
    if sys.platform == "win32":
        # A backslash is doubled only before a quote, by the rules of Microsoft's C runtime.
        escaped = re.sub(r'(\\*)("|$)', lambda x: 2 * x[1] + x[2].replace('"', '\\"'), text)
        return f'"{escaped}"'
    return shlex.quote(text) if set(text) & set('"$`\\!') else f'"{text}"'


def _takes(action: Any, text: str) -> bool:
    """Whether the parser accepts this text as the value of this flag."""
    try:
        value = (action.type or str)(text)
    except (ArgumentTypeError, ValueError):
        return False
    return action.nargs != 0 and (action.choices is None or value in action.choices)


def _typed(actions: list[Action], code: str) -> str | None:
    """What sets these flags' argument to the value of the Python `code`. None if nothing does."""
    try:
        value = ast.literal_eval(code)
    except (ValueError, SyntaxError):  # a range, or a part of a model
        span = re.fullmatch(r"range\((\d+), (\d+)\)", code)
        value = f"{span[1]}-{int(span[2]) - 1}" if span else code.removeprefix("bm.")
    for action in actions:
        name = action.option_strings[0]
        if isinstance(value, bool):
            if isinstance(action, BooleanOptionalAction):
                return action.option_strings[0 if value else 1]
            if action.const is value:
                return name
            continue
        texts = [str(x) for x in value] if isinstance(value, list) else [str(value)]
        if isinstance(value, list) and "," in str(action.metavar):  # one flag takes the whole list
            texts = [",".join(f'"{x}"' if "," in x else x for x in texts)]
        if all(_takes(action, text) for text in texts):
            # The parser would take a value such as -x for a flag, though not a negative number.
            joints = ["=" if re.match(r"-(?!\d*\.?\d+$)", x) else " " for x in texts]
            return " ".join(f"{name}{j}{shell_word(x)}" for j, x in zip(joints, texts, strict=True))
    return None


def _in_flags(message: str, command: str) -> str:
    # A saved fit's warnings name the options of `fit`, whichever command prints them.
    options = options_of("fit") | options_of(command)

    def argument(match: re.Match[str]) -> str | None:
        actions = options.get(match["name"], [])
        if match["value"]:
            return _typed(actions, match["value"])
        return actions[0].option_strings[0] if actions else None

    def reworded(match: re.Match[str]) -> str:
        if subject := match["subject"]:
            return flag(subject) if subject in options else subject
        if match["name"]:
            # Any other name is a parameter, or a part's option, which is typed as it is.
            is_option = any(match["name"] in options_of(each) for each in COMMANDS)
            return argument(match) or (f"{match[0]} in Python" if is_option else match[0])
        function, arguments = (match["function"] or "").rpartition(".")[2], match["arguments"]
        if function in _METHODS and not match["attribute"]:
            words = [argument(x) for x in _CODE.finditer(arguments) if x["name"]]
            if all(words):
                return " ".join(["--method", _METHODS[function], *map(str, words)])
        # A part such as DCC(GJR()) is typed as it is, and log(2) is no advice.
        is_call = function.islower() and (arguments == "()" or "=" in arguments)
        return f"{match[0]} in Python" if is_call else match[0]

    if "In Python" in message:
        message, python = message.split("In Python", 1)
        return f"{_in_flags(message, command)}In Python{python}"
    for phrase, words in _PHRASES.items():
        message = message.replace(phrase, words)
    return _CODE.sub(reworded, message)


def for_command_line(message: str, command: str) -> str:
    """A note or a plain message, with flags of this command in place of Python's arguments."""
    note = as_note(message)
    has_own_words = note.command_line != note.advice
    advice = note.command_line if has_own_words else _in_flags(note.advice, command)
    return f"{_in_flags(note.problem, command)} {advice}".strip()
