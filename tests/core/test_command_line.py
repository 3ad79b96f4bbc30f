from psoapps.core import command_line
from psoapps.core.command_line import join_words, split_words


def test_paths_on_windows_keep_their_backslashes(monkeypatch):
    monkeypatch.setattr(command_line, "_WINDOWS", True)
    line = r'"C:\Program Files\solver.exe" -i \\host\beam#2.in'
    words = [r"C:\Program Files\solver.exe", "-i", r"\\host\beam#2.in"]

    assert (split_words(line), join_words(words)) == (words, line)


def test_elsewhere_a_backslash_escapes(monkeypatch):
    monkeypatch.setattr(command_line, "_WINDOWS", False)

    assert split_words(r"./my\ solver 'a b' #1") == ["./my solver", "a b", "#1"]
