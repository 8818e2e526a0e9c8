"""A command as the user would type it, in the shell that started this program."""

import os
import re
import shlex
import sys
from collections.abc import Sequence


def command_line(words: Sequence[str]) -> str:
    # On Windows, Git Bash and its kin set SHELL, and of the other two only cmd sets PROMPT.
    if sys.platform != "win32" or "SHELL" in os.environ:
        return shlex.join(words)
    quoted = _for_cmd if "PROMPT" in os.environ else _for_powershell
    return " ".join(
        word if re.fullmatch(r"[\w.:/\\=+-]+", word) else quoted(word) for word in words
    )


def _for_cmd(word: str) -> str:
    """cmd expands %NAME% even within quotes. And a backslash before a quote must be doubled."""
    escapes = {'"': '""', "%": '"^%"', "": ""}
    return '"' + re.sub(r'(\\*)(["%]|\Z)', lambda m: 2 * m[1] + escapes[m[2]], word) + '"'


def _for_powershell(word: str) -> str:
    return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'"  # each of these would end the text
