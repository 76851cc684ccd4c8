"""When the clients are sent to."""

import math
import time

import pytest

from ioc.transport.circuit import Circuit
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


def test_a_client_that_floods_rests_while_frames_flow_and_their_writer_does_not():
    hub = Hub()
    flooder, writer = (Circuit.__new__(Circuit) for _ in range(2))
    flooder.hub, flooder._fed_at = hub, -math.inf
    writer.hub, writer._fed_at = hub, time.monotonic() + 60
    assert flooder.rest_s(1.0) == 0
    hub.frame_at = time.monotonic() + 60
    assert flooder.rest_s(1e-5) == writer.rest_s(1.0) == 0
    assert flooder.rest_s(1.0) > 0
