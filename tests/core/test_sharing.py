"""Set-up that is made once, and timed for each run that uses it."""

from types import SimpleNamespace

from iabgym.plumbing import sharing


def test_a_run_is_charged_for_a_shared_result_once_however_often_it_asks(monkeypatch):
    clock = [0]
    monkeypatch.setattr(sharing, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(sharing, "_spared_s", 0)

    @sharing.shared
    def timetable():
        clock[0] += 30

    @sharing.shared
    def repertoire():
        timetable()
        clock[0] += 20

    def charged_s(*calls):
        sharing.begin_run()
        began_s = clock[0] + sharing.spared_s()
        for call in calls:
            call()
        return clock[0] + sharing.spared_s() - began_s

    assert charged_s(timetable, timetable) == charged_s(timetable) == 30
    assert charged_s(*[repertoire] * 150) == charged_s(*[repertoire] * 150) == 50
    assert clock == [50]
