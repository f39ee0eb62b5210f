import threading

from gridloop.terminal import output


def test_a_log_gets_no_progress_from_a_short_run_and_a_line_now_and_then_from_a_long_one(monkeypatch, capsys):
    now_s = 0
    monkeypatch.setattr(output, "monotonic", lambda: now_s)
    for seconds, lines in {4: [], 25: ["Replaying: 40%", "Replaying: 80%"]}.items():
        now_s = 0
        with output.progress() as show:
            for step in range(101):
                now_s = seconds * step / 100
                show("Replaying", step / 100)
        assert capsys.readouterr().err.splitlines() == lines


def test_a_wait_is_named_only_if_it_lasts(monkeypatch):
    lines, said = [], threading.Event()
    monkeypatch.setattr(output, "remark", lambda text: (lines.append(text), said.set()))
    monkeypatch.setattr(output, "QUIET_S", 3600)
    with output.waiting("Reading"):
        pass
    monkeypatch.setattr(output, "QUIET_S", 0)
    with output.waiting("Planning"):
        assert said.wait(60)
    assert lines == ["Planning..."]
