import re

import pytest

from creditgate.cli import terminal
from creditgate_models.common.records import Notice


@pytest.mark.parametrize("width", [40, 80, 250])
def test_no_figure_is_broken_or_lost_however_narrow_the_terminal(monkeypatch, width):
    monkeypatch.setattr(terminal.stdout, "_width", width)
    figures = [[f"-{100 + 20 * row + column}.5" for column in range(14)] for row in range(3)]
    headings = ["Feature", *(f"[{at}00000, {at + 1}00000)" for at in range(14)), "Unused"]
    with terminal.stdout.capture() as printed:
        terminal.print_table(
            "Points", headings, [("a long | list of | categories " * 3, *row, None) for row in figures]
        )
    assert sorted(re.findall(r"-\d+\.5", printed.get())) == [figure for row in figures for figure in row]
    assert "Unused" not in printed.get()


def test_text_from_a_file_cannot_steer_the_terminal_or_break_a_row(monkeypatch):
    monkeypatch.setattr(terminal.stdout, "_width", 200)
    text = "café\x1b[2J\x9b1A\u202e\nrent"
    with terminal.stdout.capture() as printed:
        terminal.print_table(text, [text, "Loans"], [(text, 12)])
        terminal.print_warnings([Notice(code="any", message=text)])
    assert printed.get().count(r"café\x1b[2J\x9b1A\u202e\nrent") == 4


@pytest.mark.parametrize("console", [terminal.stdout, terminal.stderr])
def test_any_other_line_is_escaped_too_but_keeps_its_line_breaks(console):
    with console.capture() as printed:
        console.print("\nNot used: \x1b[2Jage.")
    assert printed.get() == "\nNot used: \\x1b[2Jage.\n"
