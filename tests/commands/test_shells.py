"""The expected lines follow the published rules of each shell."""

import subprocess
import sys

import pytest
from noisy_langevin.commands.shells import command_line

WORDS = ["fit", r"C:\data\a.csv", "my file's.csv", 'say "x"', "a&b", "$x,y", "%OS%", "a b\\", ""]


def test_a_posix_shell_gives_the_words_back():
    printed = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {command_line(WORDS)}"])
    assert printed.decode().splitlines() == WORDS


@pytest.mark.parametrize(
    ("variable", "rest"),
    [
        ("PROMPT", r'''"my file's.csv" "say ""x""" "a&b" "$x,y" ""^%"OS"^%"" "a b\\" ""'''),
        ("PSMODULEPATH", r"""'my file''s.csv' 'say "x"' 'a&b' '$x,y' '%OS%' 'a b\' ''"""),
    ],
    ids=["cmd", "PowerShell"],
)
def test_on_windows(monkeypatch, variable, rest):
    for name in ("SHELL", "PROMPT"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv(variable, "set")
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        line = command_line(WORDS)
    assert line == rf"fit C:\data\a.csv {rest}"
