"""When the clients are sent to."""

import time

import pytest

from ioc.transport.hub import Hub


class Client:
    def __init__(self, hub):
        self.hub, self.sends = hub, 0

    def flush(self):
        self.hub.urgent.pop(self, None)
        self.hub.waiting.pop(self, None)
        self.sends += 1


@pytest.mark.parametrize(
    ("has_more_coming", "period_s", "sends"),
    [(False, 2**-12, 20), (True, 2**-12, 4), (True, 2**-9, 20)],
)
def test_only_results_that_follow_each_other_at_once_share_a_send(
    monkeypatch, has_more_coming, period_s, sends
):
    hub = Hub()
    feedback, display = Client(hub), Client(hub)
    for result in range(20):
        monkeypatch.setattr(time, "monotonic", lambda result=result: 1 + result * period_s)
        hub.has_more_coming, hub.urgent[feedback], hub.waiting[display] = (
            has_more_coming,
            None,
            None,
        )
        hub.send()
    assert feedback.sends == display.sends == sends
    hub.has_more_coming = False
    hub.send()
    assert not hub.urgent
    assert not hub.waiting
