import io
from itertools import count
from threading import Event

import pytest

from derive.base import progress as module
from derive.base.progress import progress, working


class Terminal(io.StringIO):
    def isatty(self):
        return True


def drawn(monkeypatch, stream, seconds_a_step, work):
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setenv("NO_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "60")
    monkeypatch.setattr(module, "monotonic", count(0, seconds_a_step).__next__)
    work()
    return stream.getvalue()


def ten_steps():
    assert list(progress(range(10), "Counting")) == list(range(10))


def test_slow_work_gets_a_bar_that_is_wiped(monkeypatch):
    *bars, wipe, end = drawn(monkeypatch, Terminal(), 1, ten_steps).split("\r")
    assert any(bar.startswith(f"Counting {'━' * 12:24}  50%") for bar in bars)
    assert wipe.isspace() and not end


@pytest.mark.parametrize(("stream", "seconds"), [(Terminal, 0.1), (io.StringIO, 1)])
def test_quick_or_unwatched_work_gets_none(monkeypatch, stream, seconds):
    assert drawn(monkeypatch, stream(), seconds, ten_steps) == ""


def test_the_line_fits_the_terminal_and_keeps_its_label_as_text(monkeypatch):
    text = drawn(monkeypatch, Terminal(), 1, lambda: list(progress(range(10), "[red]" + "x" * 40)))
    assert text.startswith("\r[red]x") and max(map(len, text.split("\r"))) == 59


def test_jupyter_is_watched(monkeypatch):
    stream = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    assert "Counting" in drawn(monkeypatch, stream, 1, ten_steps)


def test_only_the_outer_loop_is_drawn(monkeypatch):
    text = drawn(monkeypatch, Terminal(), 1, lambda: [ten_steps() for _ in progress(iter(range(5)), "Outer")])
    assert "Outer: 4 done" in text and "Counting" not in text


def test_inner_loops_redraw_the_bar_during_one_slow_item(monkeypatch):
    text = drawn(monkeypatch, Terminal(), 1, lambda: [ten_steps() for _ in progress(range(2), "Outer")])
    assert "0%, 5 s so far" in text


def test_a_loop_of_one_item_leaves_the_line_to_those_inside(monkeypatch):
    assert "Counting" in drawn(monkeypatch, Terminal(), 1, lambda: [ten_steps() for _ in progress([0], "Outer")])


def test_a_step_with_no_loop_is_shown_and_wiped_even_if_it_fails(monkeypatch):
    stream, is_written = Terminal(), Event()
    stream.flush = is_written.set

    def work():
        with pytest.raises(ZeroDivisionError), working("Inverting"):
            assert is_written.wait(60)
            raise ZeroDivisionError

    *lines, wipe, end = drawn(monkeypatch, stream, 3, work).split("\r")
    assert lines[1] == "Inverting, 3 s so far" and wipe.isspace() and not end
