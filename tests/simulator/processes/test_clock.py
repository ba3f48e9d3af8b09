from multiprocessing import Pipe
from types import SimpleNamespace

import pytest

from mrm_dist.simulator.processes import clock


def test_time_spent_suspended_does_not_count_toward_the_timeout(monkeypatch):
    fake = SimpleNamespace(now=0.0, polls=0)

    def wait(channels, seconds):
        fake.polls += 1
        fake.now += 3600 if fake.polls == 3 else seconds + 0.001
        return []

    monkeypatch.setattr(clock, "wait", wait)
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: fake.now))
    timed = clock.Clock(10.1, lambda: False)
    with pytest.raises(clock.TimedOutError):
        timed.wait_for(Pipe()[0])
    assert fake.now == pytest.approx(3610, abs=0.5)
    assert timed.seconds == pytest.approx(10.1, abs=0.01)
