"""The chain's promises: bad frames, switching, gaps, the cross-check and failures."""

import numpy as np
import pytest

from estimators.base import Estimate
from estimators.bayes import BayesEstimator
from estimators.chain import Chain
from estimators.classical import ClassicalEstimator
from estimators.reading import Quality
from estimators.settings import ESTIMATOR_NAMES, Estimation
from preprocessing.errors import InputError
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames

SCENE = Scene(beam={"snr_db": -5})


@pytest.fixture(scope="module")
def beam():
    return list(frames(SCENE, 120, seed=11))


def new_chain(**estimation):
    acquisition = Acquisition(**SCENE.acquisition())
    return Chain(acquisition, Estimation(**estimation), switchable=False)


def with_values(samples, where, value):
    changed = samples.copy()
    changed[where] = value
    return changed


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda s: s[:-1], "wrong length: 16383 values, expected 16384"),
        (lambda s: s[:0], "wrong length: 0"),
        (lambda s: with_values(s, -1, np.nan), "sample 16383 is nan"),
        (lambda s: with_values(s, 0, -np.inf), "sample 0 is -inf"),
        (lambda s: np.full(len(s), 7, np.int16), "flat: every sample is 7"),
        (lambda s: with_values(s, slice(5000, 8000), 0), "flat stretch"),
        (lambda s: np.minimum(s, s.std()), "clipped"),
        (lambda s: np.where(s > 0, 32767, -32768).astype(np.int16), "clipped"),
        (lambda s: s + 0j, "center_frequency"),
        (lambda s: s.astype(str), "not numbers"),
    ],
)
def test_a_bad_frame_is_named_and_is_no_worse_than_a_missing_one(beam, spoil, cause):
    chain, twin = new_chain(), new_chain()
    for frame in beam[:10]:
        chain.process(frame.samples), twin.process(frame.samples)
    refused = chain.process(spoil(beam[10].samples))
    assert (refused.quality, np.isnan(refused.tune)) == (Quality.BAD_FRAME, True)
    assert cause in refused.fault
    after = chain.process(beam[11].samples)
    assert after.quality == Quality.OK
    assert after[:3] == twin.process(beam[11].samples, periods=2)[:3]


@pytest.mark.parametrize("f_rev_hz", [-5e6, np.nan, np.inf, 5.0])
def test_an_impossible_f_rev_spoils_its_frame(beam, f_rev_hz):
    reading = new_chain().process(beam[0].samples, f_rev_hz)
    assert reading.quality == Quality.BAD_FRAME
    assert "f_rev" in reading.fault


@pytest.mark.parametrize("tune", [0.25, 0.3, 0.31, 0.28123])
@pytest.mark.parametrize("sample_type", [np.float32, np.float64, np.int16])
def test_a_pure_tone_is_not_mistaken_for_clipping(tune, sample_type):
    chain = Chain(Acquisition(turn_by_turn=True, frame_length=2048), Estimation(), False)
    turns = (1000 * np.sin(2 * np.pi * tune * np.arange(4 * 2048))).astype(sample_type)
    reading = [chain.process(frame) for frame in turns.reshape(4, -1)][-1]
    assert reading.quality <= Quality.WEAK
    assert reading.tune == pytest.approx(tune, abs=1e-5)


def test_sample_type_byte_order_and_layout_change_nothing(beam):
    whole = np.rint(beam[0].samples / beam[0].samples.std() * 20)
    read_only = np.frombuffer(whole.astype(np.int16).tobytes(), np.int16)
    forms = [whole.astype(t) for t in (">i2", "i1", "<i8", ">f4")]
    forms += [whole.tolist(), read_only, np.repeat(whole, 2)[::2]]
    tunes = [new_chain().process(form).tune for form in forms]
    assert tunes == pytest.approx([beam[0].tune] * len(forms), abs=2e-3)
    assert np.ptp(tunes) < 1e-7


def test_a_frozen_digitiser_is_not_ok(beam):
    chain = new_chain()
    assert [chain.process(frame.samples) for frame in beam[:10]][-1].quality == Quality.OK
    repeated = chain.process(beam[9].samples)
    assert repeated.quality == Quality.WEAK
    assert "frozen" in repeated.fault


def test_switching_loses_no_frame_and_flags_no_old_tune_ok(beam):
    chain = new_chain()
    for number, frame in enumerate(beam):
        name = ESTIMATOR_NAMES[number // 20 % 3]
        chain.select(name)
        reading = chain.process(frame.samples)
        assert reading.estimator == name
        assert reading.quality == Quality.OK or number % 20 < 10
        assert reading.quality != Quality.OK or abs(reading.tune - frame.tune) < 2e-3


def test_an_unknown_estimator_is_named():
    with pytest.raises(InputError, match="no estimator 'fft'"):
        new_chain().select("fft")


@pytest.mark.parametrize("name", ESTIMATOR_NAMES)
@pytest.mark.parametrize("stride", [2, 3])
def test_the_rate_is_per_second_across_gaps(beam, name, stride):
    chain = new_chain(estimator=name)
    readings = [chain.process(frame.samples, periods=stride) for frame in beam[::stride]][10:]
    true_rate = np.gradient([frame.tune for frame in beam], SCENE.period_s)[::stride][10:]
    assert np.mean([reading.quality == Quality.OK for reading in readings]) > 0.8
    assert np.polyfit(true_rate, [reading.rate for reading in readings], 1)[0] == pytest.approx(
        1, abs=0.25
    )


def test_reset_forgets_everything(beam):
    chain = new_chain()
    first = [chain.process(frame.samples)[:3] for frame in beam[:20]]
    chain.reset()
    assert [chain.process(frame.samples)[:3] for frame in beam[:20]] == first


def test_a_cross_check_that_disagrees_gives_weak(beam, monkeypatch):
    chain = new_chain(cross_check="classical")
    agreed = [chain.process(frame.samples) for frame in beam[:60]][10:]
    assert all(r.quality == Quality.OK and abs(r.difference) < 2e-3 for r in agreed)
    elsewhere = Estimate(beam[60].tune + 0.004, 2e-4, presence=1.0)
    monkeypatch.setattr(ClassicalEstimator, "update", lambda *_: elsewhere)
    reading = chain.process(beam[60].samples)
    assert reading.quality == Quality.WEAK
    assert reading.difference == pytest.approx(-0.004, abs=1e-3)


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        (lambda *_: 1 / 0, "ZeroDivisionError"),
        (lambda *_: Estimate(np.nan, 1, presence=1.0), "finite"),
    ],
)
def test_a_failing_estimator_costs_one_frame(beam, monkeypatch, update, cause):
    chain = new_chain()
    with monkeypatch.context() as patch:
        patch.setattr(BayesEstimator, "update", update)
        failed = chain.process(beam[0].samples)
    assert failed.quality == Quality.BAD_FRAME
    assert cause in failed.fault
    assert chain.process(beam[1].samples).tune == pytest.approx(beam[1].tune, abs=2e-3)


def test_the_display_shows_the_sideband(beam):
    chain = new_chain()
    for frame in beam[:5]:
        chain.process(frame.samples)
    spectrum, posterior = chain.display()
    assert chain.tune_axis[spectrum.argmax()] == pytest.approx(beam[4].tune, abs=5e-3)
    assert chain.tune_axis @ posterior == pytest.approx(beam[4].tune, abs=1e-3)
