"""The losses against the paper's equations, the training mix, and the `train` command."""

import math

import numpy as np
import pytest
from scipy.special import softmax

from estimators.deep.architecture import ARCHITECTURES
from estimators.deep.weights import encode, load_map_weights, read_weights, shipped_path
from schottky_tune.cli import main, train
from schottky_tune.simulation import frames
from schottky_tune.training import dataset
from schottky_tune.training.augmentation import with_spurious_peaks
from schottky_tune.training.crops import Window, batch_of
from schottky_tune.training.dataset import Examples, simulate_examples, split
from schottky_tune.training.drawn import PRESENT, draw_example
from schottky_tune.training.mix import draw_scene, draw_tracked
from schottky_tune.training.recipe import Recipe

TINY_RUN = ["train", "--frames", "100", "--epochs", "2", "--batch-size", "16", "--device", "cpu"]


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def losses(torch):
    from schottky_tune.training import losses

    return losses


@pytest.fixture
def trainer(torch):
    from schottky_tune.training import trainer

    return trainer


def papers_loss(s, c, truth):
    k, radius = np.arange(len(s)), 0.025 / (0.5 / len(s))
    distance = abs(k - truth)
    a = np.where(distance <= radius, 1, 0.5 + 0.5 * np.cos(np.pi * (distance / radius - 1)))
    a[distance >= 2 * radius] = 0
    r = softmax(s / 0.5)
    m = r @ a
    mean = r * a / m @ k
    spread = max(math.sqrt(r * a / m @ (k - mean) ** 2), 0.5)
    local = abs(mean - truth) / spread + math.log(spread) + max(0, math.log(0.2 / m)) ** 2
    own = math.exp(s[round(truth)])
    dominance = -m * math.log(own / (own + np.exp(s[a == 0]).sum()))
    sure = 1 / (1 + math.exp(-c))
    calibration = -math.log(sure if abs(s.argmax() - truth) < 2 * spread else 1 - sure)
    return local + math.log(2) / math.log(len(s)) * calibration + 0.1 * dominance


@pytest.mark.parametrize("length", [512, 1024])
@pytest.mark.parametrize(("peak", "height"), [(300, 0), (300, 6), (301.5, 90), (100, 5)])
def test_paper_loss_follows_the_equations(torch, losses, length, peak, height):
    s = height * np.exp(-0.5 * ((np.arange(length) - peak) / 3) ** 2)
    s += np.random.default_rng(0).normal(0, 0.3, length)
    logits = torch.tensor(s[None], requires_grad=True)
    loss = losses.paper_loss(logits, *torch.tensor([[0.7], [300.3], [1.0]], dtype=torch.float64))
    assert loss.item() == pytest.approx(papers_loss(s, 0.7, 300.3), rel=1e-6)
    loss.backward()
    assert logits.grad.isfinite().all()


@pytest.mark.parametrize("present", [1.0, 0.0])
def test_veto_loss_pushes_on_false_peaks_and_shields_both_sidebands(torch, losses, present):
    k = torch.arange(1024.0)
    llr = sum(40 * torch.exp(-0.5 * ((k - centre) / 3) ** 2) for centre in (100, 300, 700)) - 2
    log_odds, confidence = torch.zeros(1, 1024, requires_grad=True), torch.zeros(1)
    labels = torch.tensor([[300.4 * present], [99.8 * present], [present]])
    losses.veto_loss(llr[None], log_odds, confidence, *labels).backward()
    push = -log_odds.grad[0].sign()
    assert push[[100, 300, 500, 700]].tolist() == [-1 if present else 1] * 2 + [0, 1]


def test_drawn_posteriors_are_calibrated():
    """Over many frames, the taught chance of a beam and its places are those of the prior."""
    rng = np.random.default_rng(0)
    examples = [draw_example(rng, 256, (64, 192), 0) for _ in range(1500)]
    presence = np.array([example.presence for example in examples])
    places = np.array([example.places for example in examples])
    assert presence.mean() == pytest.approx(PRESENT, abs=0.025)
    assert np.mean((presence > 0.05) & (presence < 0.95)) > 0.05
    assert np.average(places.mean(axis=1), weights=presence) == pytest.approx(127.75, abs=3)
    plain = [e for e in examples if e.presence > 0.999 and e.w.sum(axis=0).min() > 0.5]
    power = [(e.x.sum(axis=0) / e.w.sum(axis=0))[round(np.median(e.places))] for e in plain]
    assert np.median(power) > 3


@pytest.mark.parametrize("model", ["compact", "paper"])
def test_the_loss_is_least_for_the_true_likelihood_ratio(torch, model):
    """With nothing to see, that ratio is 1 everywhere."""
    from schottky_tune.training.crops import Batch, Window
    from schottky_tune.training.likelihood_loss import likelihood_loss

    shape, count = ARCHITECTURES[model], 200

    class Level(torch.nn.Module):
        def __init__(self, level):
            super().__init__()
            self.level = torch.nn.Parameter(torch.tensor(level))

        def forward(self, _):
            flat = torch.zeros(count, 4, 32) if model == "compact" else torch.zeros(count, 256)
            return flat + self.level * (
                model == "paper" or torch.eye(4)[0, :, None]
            ), flat.new_zeros(count)

    places = np.linspace(64, 191, count, dtype="f4")[:, None]
    lines = np.full((count, 256 // shape.stride), np.nan, "f4")
    batch = Batch(places, places, np.full(count, PRESENT, "f4"), lines)
    lower, true, higher = (
        likelihood_loss(Level(level), shape, batch, Window(256, 64))[0].mean().item()
        for level in (-0.1, 0.0, 0.1)
    )
    assert true < min(lower, higher)


def test_the_tracked_mix_has_spills_leaks_bunches_and_kicks():
    rings = [draw_tracked(np.random.default_rng(seed), 24)[0].tracked for seed in range(150)]
    for trait in (
        lambda ring: ring.sextupole,
        lambda ring: ring.knock_out and ring.knock_out.leak_db,
        lambda ring: ring.synchrotron_tune,
        lambda ring: ring.kicks,
    ):
        assert 0.03 < np.mean([bool(trait(ring)) for ring in rings]) < 0.6


def test_the_schedule_warms_up_for_an_epoch_then_decays_to_zero(trainer):
    factors = np.array([trainer.learning_rate_factor(step, 10, 30) for step in range(300)])
    np.testing.assert_allclose(factors[:10], np.arange(1, 11) / 10)
    assert (np.diff(factors[10:]) < 0).all()
    assert factors[[155, 299]] == pytest.approx([0.5, 0], abs=1e-3)


def test_spurious_peaks_are_as_frequent_and_as_placed_as_in_the_paper():
    w = np.tile((np.arange(1024) > 60).astype("f4"), (3000, 1))
    x = w.copy()
    x[:, 600] += 10
    ones = np.ones(3000, "f4")
    batch = Examples(x, w, w, ones, 600 * ones, 600 * ones, ones, ones)
    added = with_spurious_peaks(batch, np.random.default_rng(0)) - x
    changed = added.any(axis=1)
    assert changed.mean() == pytest.approx(0.21, abs=0.02)
    distance = abs(added[changed].argmax(axis=1) - 600)
    assert np.mean((distance >= 6) & (distance <= 18)) == pytest.approx(0.53, abs=0.07)
    assert not added[:, :61].any()


def test_the_default_mix_is_valid_and_wide():
    scenes = [draw_scene(np.random.default_rng(seed), 24, None)[0] for seed in range(300)]
    widths = [scene.beam.width for scene in scenes]
    assert min(widths) == 0 and max(widths) > 1e-2
    for trait in (
        lambda scene: scene.digitiser.turn_by_turn,
        lambda scene: scene.beam.synchrotron_tune,
        lambda scene: scene.beam.harmonics_db,
        lambda scene: scene.beam.snr_db < -24,
        lambda scene: scene.beam.distribution != "gaussian",
        lambda scene: scene.beam.space_charge,
        lambda scene: scene.beam.drive,
        lambda scene: scene.faults.floor_db,
        lambda scene: scene.faults.lines,
        lambda scene: not scene.beam.present,
    ):
        assert 0.03 < np.mean([bool(trait(scene)) for scene in scenes]) < 0.6


def test_folds_are_three_to_one_to_one_and_share_no_scene():
    examples = simulate_examples(
        Recipe(model="cnn-kf", frames=200), ARCHITECTURES["cnn-kf"], lambda _: None
    )
    splits = [split(examples, fold, 5) for fold in range(5)]
    assert sorted(np.concatenate([parts.test for parts in splits])) == list(range(200))
    for parts in splits:
        training, validation, test = (set(examples.scene[rows]) for rows in parts)
        assert not (training & validation or training & test or validation & test)
        assert 0.5 < len(parts.training) / 200 < 0.7


def test_a_resumed_run_gives_the_bytes_of_an_unbroken_one(trainer, tmp_path, monkeypatch, capsys):
    whole, broken = tmp_path / "whole.safetensors", tmp_path / "broken.safetensors"
    assert main([*TINY_RUN, "--out", str(whole)]) == 0
    schedule = trainer.learning_rate_factor

    def stop_in_second_epoch(step, *rest):
        if step == 7:
            raise OSError("power cut")
        return schedule(step, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(trainer, "_CHECKPOINT_EVERY_S", -1)
        patch.setattr(trainer, "learning_rate_factor", stop_in_second_epoch)
        assert main([*TINY_RUN, "--out", str(broken)]) == 2
    assert read_weights(trainer.checkpoint_path(broken)).training["step"] == 7
    for more, reason in (([], "give --resume"), (["--resume", "--seed", "1"], "other seed")):
        assert main([*TINY_RUN, "--out", str(broken), *more]) == 2
        assert reason in capsys.readouterr().err
    assert main([*TINY_RUN, "--out", str(broken), "--resume"]) == 0
    assert broken.read_bytes() == whole.read_bytes()
    assert sorted(tmp_path.iterdir()) == [broken, whole]


def test_the_best_epoch_is_kept_not_the_last(trainer, tmp_path, monkeypatch):
    def ruin_second_epoch(step, steps_per_epoch, epochs):
        return 1 if step < steps_per_epoch else -100

    monkeypatch.setattr(trainer, "learning_rate_factor", ruin_second_epoch)
    assert main([*TINY_RUN, "--out", str(tmp_path / "a")]) == 0
    assert main([*TINY_RUN, "--out", str(tmp_path / "b"), "--epochs", "1"]) == 0
    kept, first = load_map_weights(tmp_path / "a"), load_map_weights(tmp_path / "b")
    assert kept.training["epoch"] == 1
    np.testing.assert_array_equal(kept.tensors["stem.weight"], first.tensors["stem.weight"])


def test_cross_validation_for_a_facility(torch, tmp_path, capsys):
    config = tmp_path / "ring.yaml"
    config.write_text(
        "acquisition: {sample_rate: 4e6, f_rev: 1e6, frame_length: 2048, grid_bins: 512}\n"
        "simulation: {beam: {width: 4e-3}}\n"
    )
    options = ["--config", str(config), "--folds", "3", "--model", "cnn-kf"]
    assert main([*TINY_RUN, *options, "--out", str(tmp_path / "net.safetensors")]) == 0
    assert "over 3 folds" in capsys.readouterr().out
    records = [read_weights(tmp_path / f"net-fold{n}.safetensors").training for n in (1, 2, 3)]
    assert len({record["test"]["loss"] for record in records}) == 3
    scene = records[0]["recipe"]["facility"]["scene"]
    assert (scene["digitiser"]["sample_rate"], scene["beam"]["width"]) == (4e6, 4e-3)


@pytest.mark.parametrize("name", ["sis18", "random"])
def test_training_on_tracked_particles(torch, tmp_path, monkeypatch, name):
    rings = []

    def noted(scene, *arguments):
        rings.append(scene.tracked)
        return frames(scene, *arguments)

    monkeypatch.setattr(dataset, "frames", noted)
    assert main([*TINY_RUN, "--tracked", name, "--out", str(tmp_path / "w")]) == 0
    assert all(rings) and len(set(rings)) == (len(rings) if name == "random" else 1)
    assert math.isfinite(read_weights(tmp_path / "w").training["validation"]["loss"])


def test_a_run_resumes_although_its_recipe_lacks_newer_settings(torch, tmp_path):
    out = tmp_path / "w"
    command = [*TINY_RUN, "--frame-length", "2048", "--epochs", "1", "--out", str(out)]
    assert main(command) == 0
    weights = read_weights(out)
    recipe = weights.training["recipe"]
    del recipe["random_rings"], recipe["facility"]["scene"]["tracked"]
    out.write_bytes(encode(weights))
    assert main([*command, "--resume"]) == 0


@pytest.mark.parametrize("model", ["compact", "paper", "cnn-kf"])
def test_training_on_cuda(torch, tmp_path, model):
    if not torch.cuda.is_available():
        pytest.skip("no CUDA device")
    assert main([*TINY_RUN, "--model", model, "--device", "cuda", "--out", f"{tmp_path}/w"]) == 0
    assert math.isfinite(read_weights(tmp_path / "w").training["validation"]["loss"])


@pytest.mark.parametrize(
    ("options", "reason"),
    [(["--batch-size", "0"], "--batch-size"), (["--folds", "2"], "--folds"), ([], "needs torch")],
)
def test_mistakes_are_named_before_any_work(tmp_path, monkeypatch, capsys, options, reason):
    monkeypatch.setattr(train, "find_spec", lambda name: None)
    assert main(["train", "--out", str(tmp_path / "w"), *options]) == 2
    assert reason in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("model", "drawn", "share"), [("paper", 1, 0.21), ("paper", 0, 0), ("compact", 1, 0)]
)
def test_the_papers_network_trains_on_spurious_peaks(model, drawn, share):
    count, rng = 400, np.random.default_rng(0)
    w = np.ones((count, 2, 1024), "f4")
    x = w * rng.exponential(size=(2, 1024)).astype("f4")
    x[:, 0, 600] += 30
    ones = np.ones(count, "f4")
    frames_alike = Examples(x, w, w, 0 * ones, 600 * ones, 600 * ones, ones, ones)
    batch = batch_of(frames_alike, drawn, ARCHITECTURES[model], Window(1024, 0), rng)
    features = batch.features[:count]
    is_changed = (features != np.median(features, axis=0)).any(axis=(1, 2))
    assert is_changed.mean() == pytest.approx(share, abs=0.05)


def test_fine_tuning_goes_on_from_the_given_weights_and_records_them(torch, tmp_path, capsys):
    start = ["--start-from", str(shipped_path("compact")), "--out", str(tmp_path / "w")]
    assert main([*TINY_RUN, *start, "--model", "paper"]) == 2
    assert "not weights of --model paper" in capsys.readouterr().err
    assert main([*TINY_RUN, *start, "--frame-length", "2048", "--learning-rate", "1e-6"]) == 0
    tuned, shipped = read_weights(tmp_path / "w"), read_weights(shipped_path("compact"))
    assert 0 < abs(tuned.tensors["stem.weight"] - shipped.tensors["stem.weight"]).max() < 1e-3
    assert tuned.training["started_from"] == shipped.training
