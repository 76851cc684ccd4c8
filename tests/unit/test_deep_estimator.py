"""`deep` as a base install has it: shipped weights, numba, and no torch."""

import json
import subprocess
import sys

import numpy as np
import pytest
import safetensors.numpy
from scipy.special import ndtr

from estimators.bayes import BayesEstimator
from estimators.deep import DeepEstimator, estimator, layers
from estimators.deep.architecture import ARCHITECTURES, Architecture
from estimators.deep.legacy import apply_veto, compact_features, veto_shares
from estimators.deep.peak_network import SIGMA_BINS, sum_peaks
from estimators.deep.weights import (
    Weights,
    encode,
    load_map_weights,
    read_weights,
    shipped_path,
    tensor_shapes,
)
from estimators.quality import quality_of
from estimators.reading import Quality
from estimators.settings import Estimation
from preprocessing.errors import InputError
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from schottky_tune.benchmark.baselines.networks import CNN_KF_WEIGHTS
from schottky_tune.simulation import Scene, frames
from tests.beam_data import BEAM_DATA, needs_beam_data
from tests.synthetic import gaussians, noisy_spectrum, reason_for

FIRST_RELEASE = (
    Architecture(output="correction", channels=16, blocks=2, groups=2, stride=4),
    Architecture(output="map", channels=8, blocks=1, groups=2),
)


def run(build, count, reading=None, estimation=None, **parts):
    """Error, sigma and quality of each frame."""
    scene = Scene(**parts)
    acquisition = Acquisition(**scene.acquisition() | (reading or {}))
    front_end = FrontEnd(acquisition)
    subject = build(acquisition, Estimation(device="cpu", **estimation or {}))
    rows = []
    for frame in frames(scene, count, seed=11):
        estimate = subject.update(front_end.process(frame.samples))
        rows.append(
            (abs(estimate.tune - frame.tune), estimate.sigma, quality_of(reason_for(estimate)))
        )
    return np.transpose(rows)


def rewritten(tmp_path, model, change):
    weights = load_map_weights(shipped_path(model))
    path = tmp_path / "mine.safetensors"
    path.write_bytes(encode(weights._replace(tensors=change(dict(weights.tensors)))))
    return path


def test_gelu_is_the_exact_one_to_four_places():
    x = np.linspace(-30, 30, 6001, dtype="f4")[None]
    result = x.copy()
    layers.gelu(result)
    np.testing.assert_allclose(result, x * ndtr(x), atol=2e-4)


@pytest.mark.parametrize("length", [16, 257, 1024])
def test_recursions_equal_the_papers_global_kernel(length):
    rng = np.random.default_rng(length)
    amplitude, decay = rng.normal(size=(2, 3)), np.exp(rng.uniform(0, 5, (2, 3)))
    frequency, signal = rng.uniform(1, 30, 3), rng.normal(size=(3, length)).astype("f4")
    p = np.linspace(-1, 1, 2 * length - 1)[:, None]
    height = amplitude * np.tanh(decay / (2 * (length - 1)))
    kernel = height[0] * np.exp(-decay[0] * abs(p)) * np.cos(np.pi * frequency * p)
    kernel += height[1] * np.exp(-decay[1] * abs(p))
    expected = [np.convolve(k, row, "valid") for k, row in zip(kernel.T, signal, strict=True)]
    poles = layers.recursion_coefficients(amplitude, np.log(decay), np.log(frequency), length)
    result = np.zeros_like(signal)
    layers.add_global_convolution(poles.ravel(), signal, result)
    np.testing.assert_allclose(result, expected, atol=2e-5)


def test_the_veto_only_takes_evidence_away():
    rng = np.random.default_rng(0)
    llr, log_odds = rng.normal(0, 30, 2048).astype("f4"), rng.normal(0, 50, 256).astype("f4")
    sides, folded, vetoed = (
        noisy_spectrum(rng, gaussians()).sides,
        np.ones((2, 2048), "f4"),
        llr.copy(),
    )
    apply_veto(vetoed, veto_shares(log_odds, 8, sides, (0, 0)), 1.0, folded, sides)
    assert np.isfinite(vetoed).all() and (vetoed <= llr).all() and (vetoed < llr).any()
    assert not folded[:, vetoed == 0].any() and folded[:, vetoed == llr].all()
    assert not sides.w[:, vetoed == 0].any()


def test_the_veto_spares_a_known_comb_and_tunes_with_two_sidebands():
    sides = noisy_spectrum(np.random.default_rng(0), gaussians(), band=(0.03, 0.7)).sides
    shares = veto_shares(np.full(256, 9, "f4"), 8, sides, (400, 500))
    assert shares[200:400].all() and shares[500:1200].all()
    assert not shares[400:500].any() and not shares[1250:].any()


def test_compact_features_are_the_same_on_a_finer_grid():
    x, w, llr = np.random.default_rng(0).uniform(0, 9, (3, 1024)).astype("f4")
    finer = compact_features(x.repeat(4) / 4, w.repeat(4) / 4, llr.repeat(4), False, 4)
    np.testing.assert_allclose(finer, compact_features(x, w, llr, False, 1), atol=1e-5)


@pytest.mark.parametrize("grid_bins", [512, 1024, 3001, 8192])
def test_tracks_a_weak_sideband_on_any_grid(grid_bins):
    error, _, quality = run(DeepEstimator, 70, {"grid_bins": grid_bins}, beam={"snr_db": -15})
    assert error[20:].mean() < 0.5e-3
    assert (quality[20:] == Quality.OK).mean() > 0.9


def test_keeps_to_the_beam_beside_a_stronger_line_with_a_width():
    line = {"frequency": 35.6e6, "width": 1e3, "relative_to": "sideband", "level_db": 3}
    error, _, quality = run(DeepEstimator, 80, beam={"snr_db": -12}, faults={"lines": [line]})
    assert error[20:].max() < 5e-3
    assert (quality[20:] == Quality.OK).mean() > 0.8


@pytest.mark.parametrize(("plane", "tune"), [("hor", 0.28), ("ver", 0.31)])
@needs_beam_data
def test_reads_the_lhc_tunes(plane, tune):
    acquisition = Acquisition(turn_by_turn=True, frame_length=2048, tune_range="0.2:0.4")
    front_end, deep = FrontEnd(acquisition), DeepEstimator(acquisition, Estimation(device="cpu"))
    turns = np.load(BEAM_DATA / f"lhc_doros_{plane}.npy")[: 12 * 2048].reshape(12, 2048)
    estimates = [deep.update(front_end.process(frame)) for frame in turns]
    assert np.median([e.tune for e in estimates]) == pytest.approx(tune, abs=5e-4)
    assert not reason_for(estimates[-1])


@pytest.mark.parametrize(
    "shape", [*FIRST_RELEASE, ARCHITECTURES["compact"], ARCHITECTURES["paper"]]
)
@pytest.mark.parametrize("present", [False, True])
def test_sure_but_senseless_weights_give_no_wrong_tune_flagged_ok(tmp_path, shape, present):
    rng, path = np.random.default_rng(3), tmp_path / "mine.safetensors"
    tensors = {k: rng.normal(size=size).astype("f4") for k, size in tensor_shapes(shape).items()}
    tensors[list(tensors)[-1]][0] = 1e4  # the confidence, or the peaks' height
    path.write_bytes(encode(Weights(shape, tensors, {})))
    error, _, quality = run(DeepEstimator, 30, None, {"weights": path}, beam={"present": present})
    assert not np.any((quality == Quality.OK) & ((error > 5e-3) | (not present)))


@pytest.mark.parametrize("network", ["compact", "paper"])
def test_the_map_alone_finds_the_beam_and_its_absence(monkeypatch, network):
    update = BayesEstimator.update

    def always_present(*arguments):
        by_model = update(*arguments)
        beam = by_model.beam._replace(is_seen=True, is_gaussian=True)
        return by_model._replace(tune=np.nan, presence=1.0, margin=9.0, beam=beam)

    monkeypatch.setattr(BayesEstimator, "update", always_present)
    gap = {"gaps": [{"start": 30, "frames": 12}]}
    error, _, quality = run(DeepEstimator, 50, None, {"network": network}, faults=gap)
    assert (quality[8:30] == Quality.OK).all() and error[8:30].mean() < 0.4e-3
    assert (quality[33:42] == Quality.NO_SIGNAL).all() and quality[-1] == Quality.OK


def test_peaks_sum_to_their_gaussians():
    outputs, llr = np.full((4, 128), -30, "f4"), np.empty(2048, "f4")
    outputs[:3, 40] = 9, 0.5, 0
    sum_peaks(outputs, llr)
    centre, sigma = 2 * (8 * 40 + 2), sum(SIGMA_BINS)
    density = np.exp(-0.5 * ((np.arange(2048) - centre) / sigma) ** 2) / (2 * np.pi) ** 0.5 / sigma
    np.testing.assert_allclose(np.exp(llr), 16 * np.exp(9) * density, rtol=1e-3, atol=1e-3)


def test_the_paper_size_network_is_selected_by_name_and_tracks():
    error, _, quality = run(DeepEstimator, 25, None, {"network": "paper"})
    assert error[8:].mean() < 0.6e-3 and (quality[8:] == Quality.OK).mean() > 0.8
    assert not np.array_equal(error, run(DeepEstimator, 25)[0])
    assert not np.array_equal(error, run(BayesEstimator, 25)[0])


def test_a_file_of_weights_can_be_left_and_selected_again():
    acquisition = Acquisition(**Scene().acquisition())
    spectrum = FrontEnd(acquisition).process(next(frames(Scene(beam={"snr_db": -5}))).samples)
    deep = DeepEstimator(acquisition, Estimation(weights=shipped_path("paper")))
    tunes = [deep.update(spectrum).tune]
    for name in ("compact", "paper", "file"):
        deep.select_network(name)
        tunes.append(deep.update(spectrum).tune)
    assert [tune == tunes[0] for tune in tunes] == [True, False, True, True]


def test_the_default_device_does_not_import_torch_without_a_driver():
    if estimator.cuda_may_work():
        pytest.skip("this machine has a CUDA driver")
    script = (
        "import sys; from estimators.deep import DeepEstimator;"
        "from estimators.settings import Estimation;"
        "from preprocessing.settings import Acquisition;"
        "deep = DeepEstimator(Acquisition(turn_by_turn=True), Estimation());"
        "deep.open_device(wait=True);"
        "print(deep.device, 'torch' in sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert output.stdout.split() == ["cpu", "False"], output.stderr


def test_cuda_that_cannot_start_is_reported_once_per_selection(monkeypatch):
    monkeypatch.setitem(sys.modules, "estimators.deep.torch_device", None)
    acquisition = Acquisition(**Scene().acquisition())
    spectrum = FrontEnd(acquisition).process(next(frames(Scene())).samples)
    deep = DeepEstimator(acquisition, Estimation(device="cuda"))
    deep.open_device(wait=True)
    for _ in range(2):
        assert deep.update(spectrum).fault.startswith("CUDA failed; using the CPU")
        assert (deep.update(spectrum).fault, deep.device) == ("", "cpu")
        deep.reset()


def with_header(data, **changes):
    size = int.from_bytes(data[:8], "little")
    header = json.loads(json.loads(data[8 : 8 + size])["__metadata__"]["schottky-tune"])
    metadata = {"schottky-tune": json.dumps(header | changes)}
    return safetensors.numpy.save(safetensors.numpy.load(data), metadata)


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda data: b"", "not a safetensors file"),
        (lambda data: data[:-100], "damaged"),
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "checksum"),
        (lambda data: safetensors.numpy.save({"a": np.ones(3)}), "not written by"),
        (lambda data: with_header(data, version=3), "version 3 is newer"),
        (lambda data: with_header(data, version="one"), "header"),
        (lambda data: with_header(data, architecture={"channels": 10**9}), "architecture"),
        (lambda data: CNN_KF_WEIGHTS.read_bytes(), "CNN.KF baseline"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_by_name(tmp_path, damage, reason):
    path = tmp_path / "mine.safetensors"
    path.write_bytes(damage(shipped_path("compact").read_bytes()))
    with pytest.raises(InputError, match=f"mine.safetensors: .*{reason}"):
        load_map_weights(path)


@pytest.mark.parametrize(
    ("bias", "reason"),
    [(np.zeros(2, "f4"), "output.bias does not fit"), (np.full(4, np.nan, "f4"), "finite")],
)
def test_tensors_that_cannot_run_are_refused(tmp_path, bias, reason):
    path = rewritten(tmp_path, "compact", lambda tensors: tensors | {"output.bias": bias})
    with pytest.raises(InputError, match=reason):
        load_map_weights(path)


@pytest.mark.parametrize("path", [shipped_path("compact"), shipped_path("paper"), CNN_KF_WEIGHTS])
def test_each_model_card_describes_the_file_beside_it(path):
    weights = read_weights(path)
    card = path.with_suffix(".md").read_text(encoding="utf-8")
    recipe = weights.training["recipe"]
    for key in ("model", "frames", "epochs", "batch_size", "learning_rate", "seed"):
        assert f"--{key.replace('_', '-')} {recipe[key]} " in card
    assert f"{weights.training['frames_seen']:,}" in card
    if earlier := weights.training.get("started_from"):
        assert f"--start-from {recipe['start_from']} " in card
        assert f"{earlier['frames_seen']:,}" in card
    assert f"{sum(tensor.size for tensor in weights.tensors.values()):,}" in card
