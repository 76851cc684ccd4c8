"""The torch chain against the numba one: on the CPU everywhere, and on CUDA where there is one."""

import contextlib
import gc
import threading
import weakref

import numpy as np
import pytest

from estimators.chain import Chain
from estimators.deep import DeepEstimator, estimator, features, legacy
from estimators.deep.architecture import ARCHITECTURES, Architecture
from estimators.deep.backend import cpu_backend
from estimators.deep.weights import Weights, load_map_weights, shipped_path
from estimators.reading import Reason
from estimators.settings import Estimation
from estimators.tracking.grid import CELLS, Grid
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Sides
from schottky_tune.simulation import Scene, frames
from tests.synthetic import reason_for

torch = pytest.importorskip("torch")

from estimators.deep import torch_device  # noqa: E402
from estimators.deep.torch_chain import TorchChain  # noqa: E402
from estimators.deep.torch_network import MapNetwork, PeakNetwork, build_network  # noqa: E402
from schottky_tune.training import torch_features  # noqa: E402

SCENE = Scene(beam={"snr_db": -14}, faults={"gaps": [{"start": 22, "frames": 5, "jump": -0.1}]})
ACQUISITION = Acquisition(**SCENE.acquisition())
NEEDS_CUDA = pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")
DEVICES = ["cpu", pytest.param("cuda", marks=NEEDS_CUDA)]


@pytest.fixture(scope="module")
def spectra():
    front_end = FrontEnd(ACQUISITION)
    return [front_end.process(frame.samples) for frame in frames(SCENE, 40, seed=5)]


def stand_in(*arguments):
    return torch_device.DeviceChain(*arguments, torch_device.Device())


def torch_estimator(monkeypatch, device, network="compact"):
    if device == "cpu":
        monkeypatch.setattr(torch_device, "open_cuda", stand_in)
    deep = DeepEstimator(ACQUISITION, Estimation(device="cuda", network=network))
    deep.open_device(wait=True)
    assert deep.device == "cuda"
    return deep


def test_the_paper_size_network_has_the_papers_parameter_count():
    count = sum(p.numel() for p in MapNetwork(ARCHITECTURES["paper"]).parameters())
    assert count == pytest.approx(109_000, rel=0.01)


@pytest.mark.parametrize(
    ("shape", "length"),
    [
        (ARCHITECTURES["compact"], 1024),
        (ARCHITECTURES["paper"], 1024),
        (Architecture(output="correction", channels=16, blocks=2, groups=2, stride=4), 1501),
        (Architecture(output="map", channels=16, blocks=2, groups=2), 777),
    ],
)
def test_numba_network_equals_torch(shape, length):
    torch.manual_seed(length)
    network = build_network(shape).requires_grad_(False)
    for name, parameter in network.named_parameters():
        parameter += torch.randn_like(parameter) * (1.0 if "amplitude" in name else 0.1)
    inputs = torch.randn(1, shape.inputs, length)
    weights = Weights(shape, {k: v.numpy() for k, v in network.state_dict().items()}, {})
    results = cpu_backend(weights, length)(inputs[0].numpy())
    for result, expected in zip(results, network(inputs), strict=True):
        np.testing.assert_allclose(result, expected[0].numpy(), atol=3e-3, rtol=1e-3)


@pytest.mark.parametrize("empty_share", [0.0, 0.7, 1.0])
def test_features_and_veto_equal_torch(empty_share):
    rng = np.random.default_rng(1)
    w = (rng.uniform(0, 3, 2051) * (rng.random(2051) >= empty_share)).astype("f4")
    x, llr = w * rng.exponential(size=2051).astype("f4"), rng.normal(0, 30, 2051).astype("f4")
    log_odds = rng.normal(0, 2, 257).astype("f4")
    tx, tw, tllr, todds = (torch.from_numpy(a)[None] for a in (x, w, llr, log_odds))
    sides, vetoed = Sides(*np.ones((2, 1, 2051), "f4"), 0), llr.copy()
    shares = legacy.veto_shares(log_odds, 8, sides, (0, 0))
    legacy.apply_veto(vetoed, shares, 0.5, np.ones((2, 2051), "f4"), sides)
    pairs = [
        (features.paper_features(x, w), torch_features.paper_features(tx, tw)),
        (
            legacy.compact_features(x, w, llr, True, 2),
            torch_features.compact_features(tx, tw, tllr, torch.ones(1), 2),
        ),
        (
            vetoed,
            0.5 * torch_features.apply_veto(tllr, torch_features.per_bin(todds, 8, 2051)),
        ),
    ]
    for result, expected in pairs:
        np.testing.assert_allclose(result, expected[0].numpy(), atol=1e-4, rtol=1e-3)


def test_paper_features_ignore_the_signal_level_and_hide_masked_bins(spectra):
    x, w = spectra[0].x, spectra[0].w
    score, weight, tune = features.paper_features(x, w)
    np.testing.assert_allclose(features.paper_features(1e3 * x, w)[0], score, atol=1e-3)
    assert np.median(abs(score[w > 0])) == pytest.approx(0.6745, abs=0.01)
    assert not score[tune < 0.029].any() and not weight[tune < 0.029].any()
    assert (weight.max(), tune[512]) == pytest.approx((1, 0.25), abs=1e-5)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("max_step", [2e-3, 0.02])
def test_torch_grid_equals_numba(device, max_step):
    weights = load_map_weights(shipped_path("compact"))
    device = torch_device.Cuda() if device == "cuda" else torch_device.Device()
    twin, grid = torch_device.DeviceChain(weights, ACQUISITION, max_step, device), Grid(max_step)
    rng, keep = np.random.default_rng(2), 0.0
    for _ in range(12):
        ratio = np.exp(rng.normal(0, 2, CELLS)).astype("f4")
        rates = keep, 1e-5, rng.uniform(0.01, 0.25)
        expected = grid.step(ratio, *rates)
        np.testing.assert_allclose(
            twin.step(ratio, *rates), expected, rtol=1e-3, atol=1e-6 * expected.max()
        )
        keep = 1 / float(expected[0].sum())


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("network", ["compact", "paper"])
def test_torch_chain_reads_as_the_numba_chain_does(monkeypatch, spectra, device, network):
    on_device = torch_estimator(monkeypatch, device, network)
    on_cpu = DeepEstimator(ACQUISITION, Estimation(device="cpu", network=network))
    reasons = set()
    for index, spectrum in enumerate(spectra):
        if index in (12, 13):
            continue
        periods = 3 if index == 14 else 1
        result, expected = on_device.update(spectrum, periods), on_cpu.update(spectrum, periods)
        assert (reason_for(result), result.fault) == (reason_for(expected), "")
        if not reason_for(expected):
            assert result[:2] == pytest.approx(expected[:2], abs=1e-5)
        reasons.add(reason_for(expected))
    assert {Reason.NONE, Reason.NO_SIDEBAND} <= reasons


@pytest.mark.parametrize("model", ["compact", "paper"])
def test_the_chain_exports_as_one_static_graph_with_no_host_read(model):
    chain = TorchChain(load_map_weights(shipped_path(model)), ACQUISITION, 0.02)
    inputs = torch.rand(sum(chain.input_sizes)), torch.rand(2, len(chain.grid.birth), CELLS)
    program = torch.export.export(chain, inputs, strict=True)
    calls = [node for node in program.graph.nodes if node.op == "call_function"]
    host_reads = ("aten.item", "_local_scalar_dense", "nonzero", "masked_select")
    assert not [node for node in calls if any(name in str(node.target) for name in host_reads)]
    assert not program.range_constraints
    torch.testing.assert_close(program.module()(*inputs), chain(*inputs))


def fail(*_):
    raise RuntimeError("it has fallen off the bus\nadvice")


@pytest.mark.parametrize(
    ("is_idle", "cause"),
    [
        (fail, "it has fallen off the bus"),
        (lambda _: False, "the device gave no answer within 0.25 s"),
    ],
)
def test_a_failed_or_hung_device_costs_no_frame_and_is_reported(
    monkeypatch, spectra, is_idle, cause
):
    deep = torch_estimator(monkeypatch, "cpu")
    before = [deep.update(spectrum) for spectrum in spectra[:10]]
    assert not deep.has_lost_cuda
    monkeypatch.setattr(torch_device.Device, "is_idle", is_idle)
    after = [deep.update(spectrum) for spectrum in spectra[10:20]]
    notice = f"CUDA failed; using the CPU: {cause}"
    assert [estimate.fault for estimate in after] == [notice] + [""] * 9
    assert after[0].tune == pytest.approx(before[-1].tune, abs=0.01)
    assert (deep.device, reason_for(after[-1])) == ("cpu", Reason.NONE)
    assert deep.has_lost_cuda


def test_an_error_on_the_host_is_not_blamed_on_the_device(monkeypatch, spectra):
    deep = torch_estimator(monkeypatch, "cpu")
    monkeypatch.setattr("estimators.tracking.Tracker._conclude", fail)
    with pytest.raises(RuntimeError):
        deep.update(spectra[0])
    assert (deep.device, deep.has_lost_cuda) == ("cuda", False)


@pytest.mark.parametrize("failing", ["record", "is_idle"])
def test_a_failure_frees_no_pinned_memory(monkeypatch, spectra, failing):
    buffers = []

    class Failing(torch_device.Device):
        def host_buffer(self, size):
            buffers.append(weakref.ref(buffer := super().host_buffer(size)))
            return buffer

    setattr(Failing, failing, fail)
    monkeypatch.setattr(
        torch_device, "open_cuda", lambda *a: torch_device.DeviceChain(*a, Failing())
    )
    deep = DeepEstimator(ACQUISITION, Estimation(device="cuda"))
    deep.open_device(wait=True)
    assert "off the bus" in deep.update(spectra[0]).fault
    del deep
    gc.collect()
    assert [buffer() is not None for buffer in buffers] == [True, True]


def test_missed_frames_do_not_run_the_network(monkeypatch, spectra):
    deep, runs, forward = torch_estimator(monkeypatch, "cpu"), [], PeakNetwork.forward
    monkeypatch.setattr(PeakNetwork, "forward", lambda *a: runs.append(1) or forward(*a))
    for spectrum in spectra[:15:5]:
        deep.update(spectrum, periods=5)
    assert len(runs) == 3


def test_cuda_opens_only_once_deep_is_selected_and_holds_up_no_frame(monkeypatch):
    asked, may_finish, samples = [], threading.Event(), frames(Scene(), seed=1)

    def open_slowly(*arguments):
        asked.append(threading.current_thread())
        assert may_finish.wait(60)
        return stand_in(*arguments)

    def run():
        return [chain.process(next(samples).samples) for _ in range(15)]

    monkeypatch.setattr(torch_device, "open_cuda", open_slowly)
    chain = Chain(ACQUISITION, Estimation(device="cuda"))
    chain.select_network("paper")
    chain.select_network("compact")
    assert (run()[-1].reason, asked) == (Reason.NONE, [])
    chain.select("deep")
    on_cpu = run()
    assert (on_cpu[-1].reason, chain.device) == (Reason.NONE, "cpu")
    may_finish.set()
    asked[0].join()
    on_device = run()
    assert (on_device[-1].reason, chain.device) == (Reason.NONE, "cuda")
    assert on_device[0].tune == pytest.approx(on_cpu[-1].tune, abs=0.005)


def test_a_device_that_hangs_while_it_opens_is_given_up(monkeypatch, spectra):
    released = threading.Event()
    monkeypatch.setattr(torch_device, "open_cuda", lambda *_: released.wait(5))
    monkeypatch.setattr(estimator, "OPENING_TIMEOUT_S", 0.01)
    deep = DeepEstimator(ACQUISITION, Estimation(device="cuda"))
    deep.open_device(wait=True)
    released.set()
    assert "did not start within" in deep.update(spectra[0]).fault


def test_two_planes_never_capture_at_once(monkeypatch):
    overlaps, both_inside = [], threading.Barrier(2)

    class Capturing(torch_device.Device):
        def record(self, work):
            with contextlib.suppress(threading.BrokenBarrierError):
                overlaps.append(both_inside.wait(0.5))
            return work

    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch_device, "Cuda", Capturing)
    planes = [DeepEstimator(ACQUISITION, Estimation(device="cuda")) for _ in range(2)]
    threads = [threading.Thread(target=deep.open_device, args=(True,)) for deep in planes]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [deep.device for deep in planes] == ["cuda", "cuda"] and not overlaps


@pytest.mark.parametrize(
    ("device", "notice"),
    [
        ("auto", ""),
        ("cuda", "`device` is cuda, but this torch was built without CUDA; using the CPU"),
    ],
)
def test_a_driver_with_a_cpu_only_torch_is_no_failure(monkeypatch, spectra, device, notice):
    monkeypatch.setattr(estimator, "cuda_may_work", lambda: True)
    monkeypatch.setattr(torch.backends.cuda, "is_built", lambda: False)
    deep = DeepEstimator(ACQUISITION, Estimation(device=device))
    deep.open_device(wait=True)
    assert (deep.update(spectra[0]).fault, deep.device, deep.has_lost_cuda) == (
        notice,
        "cpu",
        False,
    )
