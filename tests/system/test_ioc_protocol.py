"""The server as clients of every kind meet it, careless and broken ones included."""

import contextlib
import ctypes
import socket
import struct

import caproto as ca
import numpy as np
import pytest

from estimators.reading import Quality
from ioc.client import IocClient
from ioc.pv_table import pv_table
from ioc.transport.stream import HEADER, pack_message
from preprocessing.errors import InputError

VALUE, LOG, ALARM, PROPERTY = 1, 2, 4, 8
MINOR, MAJOR, INVALID = 1, 2, 3
DOUBLE, STRING = ca.ChannelType.DOUBLE, ca.ChannelType.STRING


class Bare:
    """A client that sends whatever it is told to, as libca never would."""

    def __init__(self, ioc, address="127.0.0.1"):
        self.prefix = ioc.prefix
        self.socket = socket.create_connection(("127.0.0.1", ioc.port), 30, (address, 0))
        self.parser = ca.VirtualCircuit(ca.CLIENT, ("127.0.0.1", ioc.port), 0)
        self.unread = []
        self.send(ca.VersionRequest(0, 13))

    def send(self, *messages):
        self.socket.sendall(b"".join(map(bytes, messages)))

    def next(self, kind):
        while True:
            while self.unread:
                if isinstance(message := self.unread.pop(0), kind):
                    return message
            data = self.socket.recv(1 << 20)
            assert data, "the IOC closed the connection"
            self.unread += self.parser.recv(data)[0]

    def open(self, name):
        self.send(ca.CreateChanRequest(self.prefix + name, 1, 13))
        return self.next(ca.CreateChanResponse).sid

    def put(self, name, data, data_type=DOUBLE):
        self.send(ca.WriteNotifyRequest(data, data_type, len(data), self.open(name), 1))
        return self.next(ca.WriteNotifyResponse).status.name

    def subscribe(self, name, subscription_id):
        self.send(ca.EventAddRequest(DOUBLE, 0, self.open(name), subscription_id, 0, 0, 0, VALUE))

    def is_closed_by_the_ioc(self):
        with contextlib.suppress(ConnectionResetError):
            while self.socket.recv(1 << 20):
                pass
        return True


@pytest.fixture
def bare():
    clients = []
    yield lambda *arguments: clients.append(Bare(*arguments)) or clients[-1]
    for client in clients:
        client.socket.close()


@pytest.fixture
def tune_fields(ioc):
    """Sets fields of TUNE, and puts them back."""
    original = {}

    def put(**fields):
        for key, value in fields.items():
            original.setdefault(key, ioc.get(f"TUNE.{key}"))
            ioc.put(f"TUNE.{key}", value)

    yield put
    put(**original)


def test_only_settings_are_writable(ioc, epics):
    for name, pv in pv_table().items():
        assert epics.ca.write_access(ioc.channel(name)) == (pv.access != "read"), name
    for field in ("VAL", "SEVR", "STAT", "DESC", "EGU", "PREC", "SCAN"):
        assert not epics.ca.write_access(ioc.channel(f"TUNE.{field}"))


@pytest.mark.parametrize(
    ("name", "data", "data_type", "status"),
    [
        ("TUNE", [0.1], DOUBLE, "ECA_NOWTACCESS"),
        ("TUNE.SEVR", [3], DOUBLE, "ECA_NOWTACCESS"),
        ("FREV", [-1], DOUBLE, "ECA_PUTFAIL"),
        ("FREV", [np.nan], DOUBLE, "ECA_PUTFAIL"),
        ("FREV", [4e6, 4e6], DOUBLE, "ECA_PUTFAIL"),
        ("FREV", [b"fast"], STRING, "ECA_PUTFAIL"),
        ("ESTIMATOR", [3], DOUBLE, "ECA_PUTFAIL"),
        ("ESTIMATOR", [0.5], DOUBLE, "ECA_PUTFAIL"),
        ("ESTIMATOR", [b"best"], STRING, "ECA_PUTFAIL"),
        ("TUNE.MDEL", [np.inf], DOUBLE, "ECA_PUTFAIL"),
        ("CAPTURE", [1], DOUBLE, "ECA_PUTFAIL"),
    ],
)
def test_a_refused_put_changes_nothing(ioc, beam, bare, name, data, data_type, status):
    ioc.feed(beam(8))
    before = ioc.read(name), ioc.read("TUNE")
    assert bare(ioc).put(name, data, data_type) == status
    assert (ioc.read(name), ioc.read("TUNE")) == before
    assert before[1].severity == 0
    if name != "TUNE" and "." not in name:
        assert f"{name} was refused" in ioc.text("LAST_ERROR")
    # The writer meant to replace f_rev, so the old one does not hold until a good one comes.
    ioc.feed(beam(2, seed=1))
    assert ioc.text("REASON") == ("F_REV_INVALID" if name == "FREV" else "")
    ioc.put("FREV", 5e6)
    assert ioc.feed(beam(2, seed=2))[-1, 3] == Quality.OK


def test_a_limit_is_shown_as_its_record_is(ioc, epics):
    for field in ("HIHI", "LOW", "MDEL", "HOPR"):
        properties = epics.ca.get_ctrlvars(ioc.channel(f"TUNE.{field}"))
        assert (properties["units"], properties["precision"]) == ("tune", 5)
    assert ioc.get("RESULT.NORD") == 6


@pytest.mark.parametrize(
    ("value", "data_type"), [(40000, ca.ChannelType.LONG), (0.5, DOUBLE), (np.nan, DOUBLE)]
)
def test_a_sample_that_does_not_fit_is_not_wrapped(ioc, beam, bare, value, data_type):
    client, frame = bare(ioc), beam(1)[0].astype(type(value))
    assert client.put("RAW", frame, data_type) == "ECA_NORMAL"
    assert ioc.text("QUALITY") != "BAD_FRAME"
    frame[7] = value
    client.put("RAW", frame, data_type)
    assert ioc.text("QUALITY") == "BAD_FRAME"
    assert ioc.text("LAST_ERROR") == f"sample 7 is {value}, which does not fit int16"


def test_writers_are_told_apart_by_address(start_ioc, beam, bare):
    ioc = start_ioc(ioc={"frame_writers": ["127.0.0.2"], "setting_writers": ["127.0.0.4/31"]})
    frame, allowed, denied = beam(1)[0], "ECA_NORMAL", "ECA_NOWTACCESS"
    for host, frames, settings in ((1, denied, denied), (2, allowed, denied), (5, denied, allowed)):
        client = bare(ioc, f"127.0.0.{host}")
        client.send(ca.HostNameRequest("127.0.0.2"))
        assert client.put("RAW", frame) == client.put("FREV", [5e6]) == frames
        assert client.put("RESET", [1]) == client.put("TUNE.HIGH", [0.4]) == settings
    assert ioc.get("FRAMES") + ioc.get("REJECTED") + ioc.get("DROPPED") == 1


@pytest.mark.parametrize(
    "nonsense",
    [
        lambda sid: HEADER.pack(4, 0xFFFF, 1, 0, sid, 0) + struct.pack(">II", 1 << 31, 1 << 30),
        lambda sid: pack_message(4, 1, 16384, sid, 0, bytes(16)),
        lambda sid: pack_message(99, 0, 0, 0, 0),
        lambda sid: pack_message(15, 77, 1, sid, 0),
        lambda sid: pack_message(15, 6, 1, sid + 1000, 0),
        lambda sid: pack_message(1, 6, 1, sid, 0),
        lambda sid: b"GET / HTTP/1.1\r\n\r\n" * 1000,
    ],
    ids=["oversized", "short", "command", "type", "channel", "no mask", "http"],
)
def test_a_malformed_message_closes_that_client_only(ioc, beam, bare, nonsense):
    client, number = bare(ioc), ioc.get("RESULT")[0]
    client.send(nonsense(client.open("RAW")))
    assert client.is_closed_by_the_ioc()
    assert ioc.feed(beam(1))[0, 0] == number + 1
    assert "Traceback" not in ioc.log.read_text()


def test_requests_of_any_type_and_count_raise_no_error(ioc, beam, bare):
    generator = np.random.default_rng(0)
    names = ("RAW", "RESET", "TUNE", "QUALITY", "RESULT", "LAST_ERROR", "TUNE.DESC", "TUNE.NAME$")
    for _ in range(40):
        client = bare(ioc)
        channels = [client.open(name) for name in names]
        with contextlib.suppress(OSError):  # some are malformed, and end the connection
            for _ in range(25):
                command, data_type = (
                    generator.choice([1, 1, 2, 3, 4, 15, 19]),
                    generator.integers(39),
                )
                request = generator.choice([0, 1, 2, 7]), generator.choice(channels)
                request_id, payload = generator.integers(9), generator.bytes(704)
                client.send(pack_message(command, data_type, *request, request_id, payload))
            client.socket.shutdown(socket.SHUT_WR)
        assert client.is_closed_by_the_ioc()
    assert ioc.feed(beam(10))[-1, 3] == Quality.OK
    assert "Traceback" not in ioc.log.read_text()


@pytest.mark.parametrize(("name", "data_type"), [("TUNE", 35), ("TUNE", 36), ("REASON", 6)])
def test_a_bad_read_fails_alone(ioc, bare, name, data_type):
    client = bare(ioc)
    client.send(pack_message(15, data_type, 1, client.open(name), 5))
    assert client.next(ca.ErrorResponse).status.name == "ECA_GETFAIL"
    assert client.put("RESET", [0]) == "ECA_NORMAL"


def test_the_put_log_has_the_writer_and_the_old_value_as_text(ioc, bare, tune_fields):
    tune_fields(HIGH=0.4)
    client = bare(ioc)
    client.send(ca.ClientNameRequest("ada\nINFO forged"), ca.HostNameRequest("console\x1b[2J"))
    client.put("TUNE.HIGH", [0.45])
    client.put("RESET", [0])  # a put is logged before the next is read
    writer = r"'ada\nINFO forged' on 'console\x1b[2J' at 127.0.0.1:"
    change = f"put 0.45 to {ioc.prefix}TUNE.HIGH, which was 0.4"
    (line,) = (line for line in ioc.log.read_text().splitlines() if change in line)
    assert writer in line


def test_a_client_that_asks_without_reading_is_closed(ioc, bare, wait_until):
    client = bare(ioc)
    client.send(*[ca.ReadNotifyRequest(DOUBLE, 0, client.open("RAW"), 1)] * 200)
    wait_until(lambda: "without reading" in ioc.log.read_text())
    assert client.is_closed_by_the_ioc()


def test_malformed_datagrams_do_not_stop_searches(ioc):
    generator = np.random.default_rng(0)
    with socket.socket(type=socket.SOCK_DGRAM) as finder:
        finder.settimeout(30)
        finder.connect(("127.0.0.1", ioc.port))
        for size in range(1, 50):
            finder.send(HEADER.pack(6, size, 5, 13, 1, 1)[: size + 4] + generator.bytes(size))
        finder.send(bytes(ca.SearchRequest(f"{ioc.prefix}TUNE", 7, 13)))
        assert HEADER.unpack_from(finder.recv(1024))[5] == 7
    assert "Traceback" not in ioc.log.read_text()


def test_a_stalled_client_holds_up_nobody_and_ends_on_the_newest(ioc, beam, bare, wait_until):
    stalled = bare(ioc)
    stalled.subscribe("RESULT", 1)
    stalled.subscribe("RAW", 2)
    results = ioc.monitor("RESULT")
    numbers = ioc.feed(np.tile(beam(10), (20, 1)))[:, 0]
    wait_until(lambda: len(results) == 201)
    assert [update.value[0] for update in results[1:]] == numbers.tolist()
    frames_heard = 0
    while (update := stalled.next(ca.EventAddResponse)).data[0] != numbers[-1] or len(
        update.data
    ) > 6:
        frames_heard += update.subscriptionid == 2
    assert frames_heard < 100


def test_updates_wait_while_a_client_has_events_off(ioc, beam, bare):
    client = bare(ioc)
    client.subscribe("RESULT", 1)
    client.send(ca.EventsOffRequest(), ca.EchoRequest())
    client.next(ca.EchoResponse)
    numbers = ioc.feed(beam(3))[:, 0]
    client.send(ca.EchoRequest(), ca.EventsOnRequest())
    assert isinstance(client.next(ca.Message), ca.EchoResponse)
    assert [client.next(ca.EventAddResponse).data[0] for _ in numbers] == numbers.tolist()


def test_every_data_type_reads_as_libca_lays_it_out(ioc, beam, epics):
    ioc.feed(beam(8))
    libca = ctypes.CDLL(epics.ca.find_libca())
    offsets = (ctypes.c_ushort * 39).in_dll(libca, "dbr_value_offset")
    for data_type in range(35):
        buffer = ctypes.create_string_buffer(512)
        wanted = ctypes.c_long(data_type), ctypes.c_ulong(1)
        libca.ca_array_get(*wanted, ioc.channel("TUNE_FULL"), buffer)
        assert libca.ca_pend_io(ctypes.c_double(30)) == 1
        element = ("S7", "i2", "f4", "u2", "u1", "i4", "f8")[data_type % 7]
        (value,) = np.frombuffer(buffer, element, 1, offsets[data_type])
        assert float(value) == pytest.approx(1 if element[0] in "iu" else 1.7, abs=2e-3), data_type


def test_properties_and_fields(ioc, epics):
    properties = epics.ca.get_ctrlvars(ioc.channel("TUNE"))
    assert (properties["units"], properties["precision"]) == ("tune", 5)
    assert (properties["lower_disp_limit"], properties["upper_disp_limit"]) == (0, 0.5)
    assert np.isnan(properties["upper_alarm_limit"])
    assert epics.ca.get_enum_strings(ioc.channel("QUALITY")) == tuple(q.name for q in Quality)
    assert ioc.text("TUNE.NAME$") == ioc.get("TUNE.NAME") == f"{ioc.prefix}TUNE"
    fields = ("TUNE.RTYP", "TUNE.SCAN", "RAW.FTVL", "QUALITY.ONSV", "RESET.RTYP")
    assert [ioc.text(name) for name in fields] == ["ai", "Passive", "SHORT", "MINOR", "bo"]
    assert len(ioc.get("LAST_ERROR", count=512)) == 512


def test_masks_and_deadbands(ioc, beam, tune_fields, wait_until):
    ioc.feed(beam(10))
    tune_fields(MDEL=0.01, ADEL=0.15)
    values, logged, alarms, properties = (
        ioc.monitor("TUNE", mask) for mask in (VALUE, LOG, ALARM, PROPERTY)
    )
    ioc.feed(beam(5, seed=1))
    assert (len(values), len(logged), len(alarms), len(properties)) == (1, 1, 1, 1)
    ioc.feed(beam(20, tune=0.25, snr_db=10))
    assert (values[-1].value, len(logged)) == (pytest.approx(0.25, abs=0.011), 1)
    assert len(values) < 6
    ioc.feed([*beam(20, tune=0.1, snr_db=10), np.zeros(3, int)])
    assert (logged[-1].value, len(logged)) == (pytest.approx(0.1, abs=0.05), 2)
    assert alarms[-1].severity == INVALID
    assert len(properties) == 1
    tune_fields(HIGH=0.4)
    wait_until(lambda: len(properties) == 2)


def test_alarm_limits_and_invalid_outranks_them(ioc, beam, epics, tune_fields, wait_until):
    ioc.feed(beam(10))
    for fields, severity, status in (
        ({"HIGH": 0.29}, MINOR, "HIGH"),
        ({"HIHI": 0.295}, MAJOR, "HIHI"),
        ({"HHSV": "NO_ALARM", "HIGH": np.nan, "LOW": 0.31}, MINOR, "LOW"),
    ):
        tune_fields(**fields)
        ioc.feed(beam(2))
        assert (ioc.read("TUNE").severity, ioc.text("TUNE.STAT")) == (severity, status)
        assert ioc.read("RESULT").severity == 0
    assert epics.ca.get_ctrlvars(ioc.channel("TUNE"))["lower_warning_limit"] == 0.31
    wait_until(lambda: len(ioc.feed(beam(2))) and ioc.text("TUNE_SLOW.STAT") == "LOW")
    ioc.feed(beam(1)[:, :5])
    assert ioc.read("TUNE").severity == INVALID


def test_the_small_client(ioc, beam, monkeypatch, wait_until):
    for variable, value in ioc.environment.items():
        monkeypatch.setenv(variable, value)
    results, samples = [], beam(8)
    with IocClient(ioc.prefix, timeout_s=30) as client:
        client.monitor("RESULT", lambda value, stamp_s: results.append(value))
        client.put("ESTIMATOR", "classical")
        for frame in samples:
            client.put_frame(frame.astype(float))
        assert client.get("ESTIMATOR_RBV") == "classical"
        wait_until(lambda: results and results[-1][0] == client.get("RESULT")[0])
        for action, cause in (
            (lambda: client.put_frame(samples[0] * 1e3), "does not fit int16"),
            (lambda: client.put_frame(samples[0, :9]), "takes 16384 values"),
            (lambda: client.put("FREV", -1), "not a frequency"),
            (lambda: client.put("TUNE", 0.1), "does not accept writes"),
        ):
            with pytest.raises(InputError, match=cause):
                action()
