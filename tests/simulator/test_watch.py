from multiprocessing import Pipe
from types import SimpleNamespace

import pytest

from mrm_dist.simulator import watch


def test_time_spent_suspended_does_not_count_toward_the_timeout(monkeypatch):
    clock = SimpleNamespace(now=0.0, polls=0)

    def wait(channels, seconds):
        clock.polls += 1
        clock.now += 3600 if clock.polls == 3 else seconds + 0.001
        return []

    monkeypatch.setattr(watch, "wait", wait)
    monkeypatch.setattr(watch, "time", SimpleNamespace(monotonic=lambda: clock.now))
    timed = watch.Watch(10.1, lambda: False)
    with pytest.raises(watch.TimedOutError):
        timed.wait_for(Pipe()[0])
    assert clock.now == pytest.approx(3610, abs=0.5)
    assert timed.seconds == pytest.approx(10.1, abs=0.01)
