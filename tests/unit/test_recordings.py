"""Every format gives the frames, and the settings, that were put in."""

import json
import sys
import zipfile

import h5py
import nptdms
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from schottky_tune import InputError
from schottky_tune.recordings import Selection, arrays, framing, open_recording

RATE, LENGTH, COUNT = 16e6, 256, 5
RUN = np.random.default_rng(0).integers(-3000, 3000, LENGTH * COUNT).astype(np.int16)
FRAMES = RUN.reshape(COUNT, LENGTH)
ELECTRODES = np.stack([FRAMES + offset for offset in range(4)], axis=1)
CHANNEL_RUNS = ELECTRODES.transpose(1, 0, 2).reshape(4, -1)
IQ = (FRAMES + 1j * FRAMES[::-1]).astype(np.complex64)
KNOWN = {"sample_rate": RATE, "f_rev": 5e6, "frame_length": LENGTH}


def read(path, config=None, dataset=None, sample_type=None, channel_order=None, **overrides):
    selection = Selection(dataset, sample_type, channel_order)
    with open_recording(path, selection, config, overrides) as recording:
        frames = list(recording)
    assert len(frames) == recording.count
    return recording, frames


def samples_of(path, **options):
    return np.array([frame.samples for frame in read(path, **options)[1]])


def save_npy(folder, values):
    np.save(folder / "values.npy", values)
    return folder / "values.npy"


def write_npz(path, save=np.savez):
    with path.open("wb") as file:
        save(file, signal=RUN, fs=RATE, comment="text", unrelated=np.arange(3))


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.attrs["sample_rate"] = 1.0
        file.create_group("other").attrs["sample_rate"] = 2.0
        signal = file.create_dataset("run/signal", data=RUN, compression="gzip")
        signal.attrs.update({"XInc": 1 / RATE, "units": "V"})


def write_matlab_7_3(path, values=RUN[:, None]):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in {"signal": values, "Fs": np.array([[RATE]])}.items():
            file.create_dataset(name, data=value.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("note", (99, 1), "u2").attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_tdms(path):
    with nptdms.TdmsWriter(str(path)) as writer:
        for part in np.array_split(RUN, 7):
            writer.write_segment([nptdms.ChannelObject("g", "x", part, {"wf_increment": 1 / RATE})])


def write_sigmf(stem, values, datatype, captures=({},)):
    values.tofile(stem.with_suffix(".sigmf-data"))
    about = {"core:datatype": datatype, "core:sample_rate": RATE, "core:version": "1.2.0"}
    captures = [{"core:sample_start": i, **capture} for i, capture in enumerate(captures)]
    meta = {"global": about, "captures": captures, "annotations": []}
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    return stem.with_suffix(".sigmf-meta")


WRITERS = {
    "npz": write_npz,
    "compressed npz": lambda path: write_npz(path, np.savez_compressed),
    "hdf5": write_hdf5,
    "matlab": lambda path: scipy.io.savemat(path, {"s": {"signal": RUN, "fs": RATE}}),
    "matlab 7.3": write_matlab_7_3,
    "tdms": write_tdms,
    "csv": lambda path: np.savetxt(path, np.c_[np.arange(RUN.size) / RATE, RUN], delimiter=","),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_format_is_known_by_content_and_gives_its_sample_rate(tmp_path, write):
    write(path := tmp_path / "misleading.txt")
    recording, frames = read(path, f_rev=5e6, frame_length=LENGTH)
    assert recording.settings.acquisition.sample_rate == RATE
    np.testing.assert_array_equal([frame.samples for frame in frames], FRAMES)


@pytest.mark.parametrize("name", ["npz", "compressed npz", "hdf5", "matlab", "matlab 7.3"])
def test_cut_file_is_named_as_such(tmp_path, name):
    WRITERS[name](path := tmp_path / "cut.bin")
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(InputError, match=r"cut\.bin: .*(damaged|cut short)"):
        read(path, **KNOWN)


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data", ".sigmf"])
def test_sigmf_gives_rate_and_centre(tmp_path, suffix):
    import sigmf

    pairs = IQ.view(np.float32).astype("<i2")
    meta = write_sigmf(tmp_path / "iq", pairs, "ci16_le", [{"core:frequency": 36e6}])
    if suffix == ".sigmf":
        sigmf.fromfile(meta).archive(tmp_path / "iq.sigmf")
    recording, frames = read(meta.with_suffix(suffix), f_rev=5e6, frame_length=LENGTH)
    assert recording.settings.acquisition.band_hz == (28e6, 44e6)
    np.testing.assert_array_equal([frame.samples for frame in frames], IQ)


def test_sigmf_that_was_retuned_is_refused(tmp_path):
    captures = [{"core:frequency": 36e6}, {"core:frequency": 37e6}]
    with pytest.raises(InputError, match="different centre frequencies"):
        read(write_sigmf(tmp_path / "iq", IQ, "cf32_le", captures), **KNOWN)


@pytest.mark.parametrize("layout", ["lhc", "sps"])
def test_sdds_is_turn_by_turn_and_follows_the_plane(tmp_path, layout):
    tbt = pytest.importorskip("turn_by_turn")
    import pandas as pd

    x, y = (
        pd.DataFrame([sign * RUN, 0 * RUN], ["BPM.1", "BPM.2"], dtype=float) for sign in (1, -1)
    )
    data = tbt.TbtData([tbt.TransverseData(X=x, Y=y)], nturns=RUN.size, bunch_ids=[0])
    tbt.write_tbt(path := tmp_path / "turns.sdds", data, datatype=layout)
    recording, frames = read(path, dataset="BPM.1", plane="y", frame_length=LENGTH)
    assert recording.settings.acquisition.turn_by_turn
    np.testing.assert_array_equal([frame.samples for frame in frames], -FRAMES)


def test_sdds_without_the_extra_names_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "turn_by_turn", None)
    (tmp_path / "turns").write_bytes(b"SDDS1\n")
    with pytest.raises(InputError, match=r"install '\.\[sdds\]'"):
        read(tmp_path / "turns")


@pytest.mark.parametrize(
    ("name", "values", "sample_type", "expected"),
    [
        ("a.bin", RUN, "int16", FRAMES),
        ("a.bin", RUN.astype(">f4"), "float32_be", FRAMES),
        ("a.f64", RUN.astype("<f8"), None, FRAMES),
        ("a.cf32", IQ, None, IQ),
        ("a.dat", IQ.view(np.float32).astype("<i2"), "ci16", IQ),
    ],
)
def test_raw_samples(tmp_path, name, values, sample_type, expected):
    values.tofile(tmp_path / name)
    centre = 36e6 if expected is IQ else None
    found = samples_of(tmp_path / name, sample_type=sample_type, center_frequency=centre, **KNOWN)
    np.testing.assert_array_equal(found, expected)


FOUR, CENTRE = {"channels": 4}, {"center_frequency": 36e6}
LAYOUTS = {
    "row": (RUN[None], {}, FRAMES),
    "column": (RUN[:, None], {}, FRAMES),
    "frames": (FRAMES, {"frame_length": None}, FRAMES),
    "Fortran order": (np.asfortranarray(FRAMES), {"frame_length": None}, FRAMES),
    "frames cut in two": (FRAMES, {"frame_length": 128}, RUN.reshape(-1, 128)),
    "a frame per column": (np.tile(FRAMES.T, 14), {}, np.tile(FRAMES, (14, 1))),
    "time and signal": (np.c_[np.arange(RUN.size) / RATE, RUN], {"sample_rate": None}, FRAMES),
    "electrodes": (ELECTRODES, {"frame_length": None}, ELECTRODES),
    "electrodes last": (ELECTRODES.transpose(0, 2, 1), {}, ELECTRODES),
    "electrodes as put to RAW": (ELECTRODES.reshape(COUNT, -1), FOUR, ELECTRODES),
    "electrode rows": (CHANNEL_RUNS, FOUR, ELECTRODES),
    "electrode columns": (CHANNEL_RUNS.T, FOUR, ELECTRODES),
    "interleaved": (CHANNEL_RUNS.T.ravel(), FOUR | {"channel_order": "interleaved"}, ELECTRODES),
    "frame by frame": (ELECTRODES.ravel(), FOUR | {"channel_order": "frames"}, ELECTRODES),
    "complex": (IQ, CENTRE, IQ),
    "I and Q columns": (np.c_[IQ.real.ravel(), IQ.imag.ravel()], CENTRE, IQ),
    "I and Q last": (np.stack([IQ.real, IQ.imag], -1), CENTRE, IQ),
    "I and Q in turn": (IQ.view("f4"), CENTRE | {"frame_length": None}, IQ.view("f4")),
}


@pytest.mark.parametrize(("values", "options", "expected"), LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(tmp_path, values, options, expected):
    found = samples_of(save_npy(tmp_path, values), **KNOWN | options)
    np.testing.assert_array_equal(found, expected)


def test_matlab_7_3_keeps_matlab_axes_and_complex_numbers(tmp_path):
    pairs = IQ.view([("real", "f4"), ("imag", "f4")])
    write_matlab_7_3(tmp_path / "a.mat", pairs)
    np.testing.assert_array_equal(samples_of(tmp_path / "a.mat", f_rev=5e6, **CENTRE), IQ)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(1, 6000), st.sampled_from([64, 128, 256]), st.sampled_from("CF"))
def test_frames_do_not_depend_on_the_block_size(tmp_path_factory, block_bytes, length, order):
    path = save_npy(tmp_path_factory.mktemp("blocks"), np.asarray(ELECTRODES, order=order))
    with pytest.MonkeyPatch.context() as patch:
        for module in (arrays, framing):
            patch.setattr(module, "BLOCK_BYTES", block_bytes)
        found = samples_of(path, **KNOWN | {"frame_length": length})
    np.testing.assert_array_equal(found.transpose(1, 0, 2).reshape(4, -1), CHANNEL_RUNS)


def test_choice_of_signal(tmp_path):
    np.savez(path := tmp_path / "a.npz", **dict(zip("wxyz", CHANNEL_RUNS, strict=True)))
    with pytest.raises(InputError, match=r"--dataset NAME: w \(1280\), x .*, z"):
        read(path, **KNOWN)
    with pytest.raises(InputError, match="no signal 'v'; it holds"):
        read(path, dataset="v", **KNOWN)
    np.testing.assert_array_equal(samples_of(path, dataset="x", **KNOWN), FRAMES + 1)
    np.testing.assert_array_equal(samples_of(path, dataset="w,x,y,z", **KNOWN), ELECTRODES)


def test_capture_brings_its_settings_gaps_and_f_rev(tmp_path):
    stored = {"acquisition": KNOWN | {"band": [35e6, 37.5e6]}, "estimation": {"estimator": "deep"}}
    np.savez(
        path := tmp_path / "capture.npz",
        recording_version=1,
        samples=FRAMES,
        f_rev=[np.nan, 0, 5.1e6, 5.2e6, 5.3e6],
        f_rev_sigma=[0, 0, 0, 20, 30],
        periods=[7, 1, 3, 1, 1],
        settings=json.dumps(stored),
    )
    (config := tmp_path / "a.yaml").write_text("acquisition: {f_rev: 4e6, band: 35e6:37e6}")
    recording, frames = read(path, config)
    assert recording.settings.estimation.estimator == "deep"
    assert recording.settings.acquisition.band == (35e6, 37e6)
    assert [frame.f_rev_hz for frame in frames] == [None, 0, 5.1e6, 5.2e6, 5.3e6]
    assert [frame.f_rev_sigma_hz for frame in frames] == [0, 0, 0, 20, 30]
    times = [frame.time_s * RATE / LENGTH for frame in frames]
    assert times == pytest.approx([0.5, 1.5, 4.5, 5.5, 6.5])
    overridden = read(path, f_rev=4e6)[1]
    assert {(frame.f_rev_hz, frame.f_rev_sigma_hz) for frame in overridden} == {(None, 0)}


def test_band_beside_the_signal_is_used(tmp_path):
    np.savez(tmp_path / "a.npz", signal=FRAMES, band=[35e6, 37.5e6])
    assert read(tmp_path / "a.npz", **KNOWN)[0].settings.acquisition.band == (35e6, 37.5e6)


def test_cutting_stored_frames_cuts_their_period(tmp_path):
    stored = json.dumps({"acquisition": KNOWN | {"frame_period": 0.01}})
    np.savez(path := tmp_path / "a.npz", recording_version=1, samples=FRAMES, settings=stored)
    assert read(path)[0].settings.acquisition.period_s == 0.01
    assert read(path, frame_length=128)[0].settings.acquisition.period_s == 0.005


def test_notes_tell_of_unused_samples_and_an_overruled_rate(tmp_path):
    write_npz(path := tmp_path / "a.npz")
    unused, rate = read(path, sample_rate=15e6, f_rev=5e6, frame_length=1000)[0].notes
    assert "last 280 samples" in unused
    assert "16000000 Hz" in rate


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (RUN, {"frame_length": 2048}, "--frame-length 1280 or less would work"),
        (RUN[:20], {}, "only 20 samples"),
        (RUN[:20], {"frame_length": None}, "only 20 samples"),
        (RUN[:0], {}, "no samples"),
        (RUN, {"sample_rate": None}, "--sample-rate"),
        (RUN, {"f_rev": None}, "--f-rev"),
        (RUN, {"frame_length": "many"}, "frame_length"),
        (RUN, FOUR, "--channel-order"),
        (FRAMES, {"frame_length": 100}, "--frame-length 256 would work"),
        (ELECTRODES[:, :3], {}, "3 channels"),
        (ELECTRODES, {"channels": 1}, "4 channels"),
        (ELECTRODES.reshape(5, 2, 2, -1), {}, "4 axes"),
        (IQ, {}, "--center-frequency"),
        (np.array([{}, {}]), {}, "pickled"),
        (np.array(["a", "b"]), {}, "no array of samples"),
    ],
)
def test_unusable_array(tmp_path, values, options, message):
    with pytest.raises(InputError, match=message):
        read(save_npy(tmp_path, values), **KNOWN | options)


@pytest.mark.parametrize(
    ("extras", "message"),
    [
        ({"recording_version": 4}, "recording version 4"),
        ({"f_rev": [5e6, 6e6]}, "f_rev has 2 values, but there are 5 frames"),
        ({"f_rev": [5e6] * 5, "f_rev_sigma": [0, 1, np.nan, 0, 0]}, "f_rev_sigma must"),
        ({"periods": [1, 0, 1, 1, 1], "f_rev": 5e6}, "periods must"),
    ],
)
def test_unusable_extras(tmp_path, extras, message):
    np.savez(tmp_path / "a.npz", samples=FRAMES, **extras)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npz", sample_rate=RATE)


def test_unusable_file(tmp_path):
    (tmp_path / "empty").touch()
    RUN.tofile(tmp_path / "raw.bin")
    (tmp_path / "cut.npy").write_bytes(save_npy(tmp_path, RUN).read_bytes()[:-10])
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "")
    causes = {"empty": "empty", "raw.bin": "--sample-type", "cut.npy": "last 10 bytes"}
    for name, cause in (causes | {"a.xlsx": "as CSV", "absent": "No such", ".": "folder"}).items():
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name, **KNOWN)
