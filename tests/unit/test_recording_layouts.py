"""Signals side by side are never joined in time, and frames are still frames."""

import re

import h5py
import numpy as np
import pytest
import scipy.io

from schottky_tune import InputError
from schottky_tune.recordings import Selection, hdf5, open_recording

TURNS = {"turn_by_turn": True}
SCHOTTKY = {"sample_rate": 16e6, "f_rev": 5e6}
IQ = SCHOTTKY | {"center_frequency": 36e6}


def positions(tune, turns=2048, phase=0.0):
    noise = np.random.default_rng(round(1e4 * (tune + phase))).normal(0, 0.1, turns)
    return np.round(np.cos(2 * np.pi * tune * np.arange(turns) + phase) + noise, 3)


X, PX, Y, PY = (positions(tune, phase=phase) for tune in (0.31, 0.32) for phase in (0, 1.57))
MONITORS = np.stack([positions(0.31, 300, 0.96 * index) for index in range(70)], axis=1)


def read(path, dataset=None, **overrides):
    with open_recording(path, Selection(dataset), None, overrides) as recording:
        return np.array([frame.samples for frame in recording])


def refusal(path, dataset=None, **overrides):
    with pytest.raises(InputError) as caught:
        read(path, dataset, **overrides)
    return str(caught.value)


@pytest.fixture
def save(tmp_path):
    def save(values, header=None, labels=None):
        if header is None and labels is None:
            np.save(tmp_path / "a.npy", values)
            return tmp_path / "a.npy"
        lines = [",".join(map(str, row)) for row in values]
        lines = [f"{a},{b}" for a, b in zip(labels, lines, strict=True)] if labels else lines
        (tmp_path / "a.csv").write_text("\n".join([",".join(header or []), *lines]))
        return tmp_path / "a.csv"

    return save


@pytest.mark.parametrize("rows", [[X, Y], [X, PX, Y, PY], [X, Y, 0 * X]], ids=len)
@pytest.mark.parametrize("length", [None, 512, 2048])
@pytest.mark.parametrize("setup", [TURNS, SCHOTTKY], ids=["turns", "Schottky"])
def test_rows_of_two_planes_need_a_choice(save, rows, length, setup):
    path, setup = save(rows), setup | {"frame_length": length}
    assert re.search("--dataset NAME: samples/row1.*samples/frames", refusal(path, **setup))
    np.testing.assert_array_equal(read(path, "samples/row2", **setup).ravel(), rows[1])
    np.testing.assert_array_equal(read(path, "samples/frames", **setup).ravel(), np.ravel(rows))


def test_two_rows_are_not_joined_even_where_their_spectra_look_alike(save):
    assert "row1" in refusal(save([X, PX]), **TURNS, frame_length=512)
    for length in (None, 2048):
        assert "row1" in refusal(save([X, positions(0.313)]), **TURNS, frame_length=length)


def test_many_rows_of_x_and_y_in_turn_need_a_choice(save):
    assert "rows may be 20 signals" in refusal(save([X, Y] * 10), **TURNS)
    assert len(read(save([X] * 3 + [Y] * 17), **TURNS)) == 20  # a jump of the tune


def test_parts_of_three_axes_are_picked_by_number(save):
    frames = np.stack([X.reshape(8, -1), PX.reshape(8, -1), Y.reshape(8, -1)], axis=1)
    for path in map(save, (frames, frames.swapaxes(1, 2))):
        assert "--dataset channel1" in refusal(path, **TURNS)
        np.testing.assert_array_equal(read(path, "channel3", **TURNS).ravel(), Y)
        np.testing.assert_array_equal(read(path, "channel1,channel2", **IQ).ravel(), X + 1j * PX)
    assert "samples/row1/row3 (256)" in refusal(save(frames), "row1", **TURNS)
    np.testing.assert_array_equal(read(save(frames), "samples/row1/row3", **TURNS), [Y[:256]])


def test_magnitude_and_phase_are_not_i_and_q(save):
    assert "is a phase" in refusal(save(np.c_[X, PX], ["Magnitude", "Phase (deg)"]), **IQ)


@pytest.mark.parametrize("count", [2, 3, 4, 8])
@pytest.mark.parametrize("length", [None, 2048])
def test_few_frames_of_a_moving_tune_are_frames(save, count, length):
    frames = [positions(0.31 + 5e-4 * index) for index in range(count)]
    np.testing.assert_array_equal(read(save(frames), **TURNS, frame_length=length), frames)


@pytest.mark.parametrize("length", [64, 256, 4096])
def test_noise_never_makes_rows_differ(save, length):
    for frames in np.random.default_rng(0).normal(size=(10, 8, length)):
        assert read(save(frames), **SCHOTTKY).shape == frames.shape


def test_rows_with_an_f_rev_each_are_frames(tmp_path):
    np.savez(tmp_path / "a.npz", samples=[X, Y], f_rev=[5e6, 5.1e6])
    np.testing.assert_array_equal(read(tmp_path / "a.npz", sample_rate=16e6), [X, Y])


def test_rows_of_i_and_q(save):
    path = save([X, PX])
    np.testing.assert_array_equal(read(path, **IQ, frame_length=512).ravel(), X + 1j * PX)
    for length in (None, 1024):  # these would fit two frames of I, Q, I, Q too
        assert "I and Q" in refusal(path, **IQ, frame_length=length)
    np.testing.assert_array_equal(read(path, "row1,row2", **IQ), [X + 1j * PX])
    np.testing.assert_array_equal(read(path, "frames", **IQ), [X, PX])


def test_row_of_times_gives_the_rate(save):
    path = save([np.arange(2048) / 16e6, X])
    with open_recording(path, Selection(), None, {"f_rev": 5e6}) as recording:
        np.testing.assert_array_equal([frame.samples for frame in recording], [X])
        assert recording.settings.acquisition.sample_rate == 16e6


def test_named_array_of_planes_is_not_joined_either(tmp_path):
    np.savez(path := tmp_path / "a.npz", bpm1=[X, Y], bpm2=[PX, PY])
    assert "bpm2/row1" in refusal(path, "bpm2", **TURNS)
    np.testing.assert_array_equal(read(path, "bpm2/row2", **TURNS), [PY])


def test_labelled_rows_are_picked_by_label_or_plane(save):
    path = save([X, PX], labels=["x", "y"])
    assert "x (2048), y (2048)" in refusal(path, **TURNS, frame_length=2048)
    np.testing.assert_array_equal(read(path, "y", **TURNS), [PX])
    np.testing.assert_array_equal(read(path, **TURNS, plane="y"), [PX])


@pytest.mark.parametrize("length", [None, 100])
def test_untitled_column_per_monitor(save, length):
    path, setup = save(MONITORS), TURNS | {"frame_length": length}
    assert "--dataset NAME: samples/column1" in refusal(path, **setup)
    np.testing.assert_array_equal(read(path, "column7", **setup).ravel(), MONITORS[:, 6])
    np.testing.assert_array_equal(read(path, **TURNS, frame_length=300), MONITORS.T)
    np.testing.assert_array_equal(read(path, **TURNS, frame_length=70), MONITORS)


def test_more_monitors_than_turns_are_known_by_their_uneven_phases(save):
    phases = np.cumsum(np.random.default_rng(0).uniform(0, 3, 300))
    ring = np.stack([positions(0.31, 200, phase) for phase in phases], axis=1)
    assert "columns may be 300 signals" in refusal(save(ring), **TURNS)
    np.testing.assert_array_equal(read(save(ring.T[:150]), **TURNS), ring.T[:150])


def monitors(turns, phases):
    return np.stack([positions(0.31, turns, phase) for phase in phases], axis=1)


@pytest.mark.parametrize("length", [None, 256])
def test_round_number_of_monitors_is_no_frame_length(save, length):
    ring = monitors(400, np.cumsum(np.random.default_rng(0).uniform(0, 3, 256)))
    ring[:, 9] = np.nan
    assert "columns may be 256 signals" in refusal(save(ring), **TURNS, frame_length=length)


def test_evenly_spaced_monitors_differ_from_frames_at_the_ends_of_the_rows(save):
    assert "columns may be 256" in refusal(save(monitors(400, 0.96 * np.arange(256))), **TURNS)
    frames = positions(0.31, 400 * 256).reshape(400, 256)
    np.testing.assert_array_equal(read(save(frames), **TURNS), frames)


def test_row_per_monitor_of_a_short_kick_is_frames(save):
    ring = monitors(200, np.cumsum(np.random.default_rng(0).uniform(0, 3, 500))).T
    np.testing.assert_array_equal(read(save(ring), **TURNS), ring)


def test_closed_orbit_along_quiet_monitors_is_no_oscillation(save):
    quiet = np.cos(0.96 * np.arange(120)) + np.random.default_rng(0).normal(0, 0.01, (400, 120))
    assert "columns may be 120 signals" in refusal(save(quiet), **TURNS)


@pytest.mark.parametrize(("title", "owners"), [("name", "ABCD"), ("bunch", "12")])
def test_rows_of_several_monitors_in_turn_are_refused(save, title, owners):
    labels = list(owners) * (len(X) // len(owners))
    path = save(X[:, None], [title, "x"], labels)
    assert f"{len(owners)} signals in turn" in refusal(path, "x", **TURNS)
    path = save(X[:, None], [title, "x"], [owners[0]] * len(X))
    np.testing.assert_array_equal(read(path, "x", **TURNS), [X])


def test_schottky_frames_in_columns_are_not_read_across(save):
    noise = np.random.default_rng(0).normal(size=(1024, 300))
    assert "--frame-length 1024" in refusal(save(noise), **SCHOTTKY)
    assert read(save(noise[:999]), **SCHOTTKY).shape == (999, 300)


@pytest.mark.parametrize("turns", [300, 66])
def test_titled_column_per_monitor(save, turns):
    path = save(MONITORS[:turns], [f"BPM.{index}" for index in range(70)])
    assert "BPM.0 (" in refusal(path, **TURNS)
    assert "it holds BPM.69" in refusal(path, "BMP.69", **TURNS)
    np.testing.assert_array_equal(read(path, "bpm.69", **TURNS), [MONITORS[:turns, 69]])
    np.testing.assert_array_equal(read(path, **TURNS, frame_length=turns), MONITORS[:turns].T)


def test_columns_of_both_planes_are_not_frames(save):
    path = save(MONITORS, [f"BPM{index // 2}/{'xy'[index % 2]}" for index in range(70)])
    assert "--dataset" in refusal(path, **TURNS, frame_length=300)
    np.testing.assert_array_equal(read(path, "BPM3", **TURNS, plane="y"), [MONITORS[:, 7]])


def test_many_frames_and_a_row_per_monitor_are_frames(save):
    frames = np.tile(X.reshape(-1, 256), (40, 1))
    np.testing.assert_array_equal(read(save(frames), **TURNS), frames)
    for header in (None, [f"turn{index}" for index in range(300)]):
        np.testing.assert_array_equal(read(save(MONITORS.T, header), **TURNS), MONITORS.T)


@pytest.mark.parametrize("filler", [[], [np.nan], [0.0] * 500], ids=len)
def test_short_record_is_one_frame_without_its_padding(save, filler):
    for record in (np.r_[X[:251], filler], np.r_[filler, X[:251], filler]):
        with open_recording(save(record), Selection(), None, TURNS) as recording:
            (frame,) = recording
        np.testing.assert_array_equal(frame.samples, X[:251])
    assert frame.time_s == len(record) / 2


def test_several_spectra_are_named_before_a_choice_is_asked_for(tmp_path):
    traces = {"freq": np.arange(2048.0), "psd_x": X**2, "psd_y": Y**2}
    np.savez(path := tmp_path / "a.npz", **traces)
    assert "spectrum trace" in refusal(path, **SCHOTTKY)
    np.savez(path, **traces, samples=X[:1000])
    assert "spectrum trace" in refusal(path, "psd_x", **SCHOTTKY)
    np.testing.assert_array_equal(read(path, "samples", **SCHOTTKY), [X[:1000]])


def test_long_record_keeps_the_usual_frame_length(save):
    assert read(save(np.tile(X, 17)), **TURNS).shape == (2, 16384)


@pytest.fixture
def linked(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["z"] = PY
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["entry/instrument/x"], file["entry/instrument/y"] = X, Y
        file["entry/two  blanks"] = PX
        file["entry/data/soft"] = h5py.SoftLink("/entry/instrument/x")
        file["hard"] = file["entry/instrument/y"]
        file["group"] = h5py.SoftLink("/entry/instrument")
        file["entry/instrument/up"] = h5py.SoftLink("/entry")
        file["loop"], file["dangling"] = h5py.SoftLink("/loop"), h5py.SoftLink("/none")
        file["outside"] = h5py.ExternalLink("other.h5", "/z")
        file["lost"] = h5py.ExternalLink("absent.h5", "/z")
    return tmp_path / "a.h5"


@pytest.mark.parametrize(
    ("dataset", "expected"),
    [
        *[(name, X) for name in ("/entry/data/soft", "soft", "//entry//instrument/x/", "group")],
        *[(name, Y) for name in ("hard", "group/y", "instrument/Y", "group/up/instrument/y")],
        *[(name, PX) for name in ("entry/two blanks", "two  blanks")],
        ("outside", PY),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_name_behind_a_link(linked, dataset, expected):
    np.testing.assert_array_equal(read(linked, dataset, **TURNS), [expected])


def test_each_signal_is_listed_once_and_can_be_given(linked):
    names = re.findall(r"[:,] ([^:,]+) \(2048\)", refusal(linked, **TURNS))
    assert sorted(read(linked, name, **TURNS).sum() for name in names) == sorted(
        run.sum() for run in (X, PX, Y, PY)
    )
    assert "absent.h5, which is missing" in refusal(linked, "lost", **TURNS)


@pytest.mark.parametrize(
    ("x", "y"), [("{}/x", "{}/y"), ("{}.H", "{}.V"), ("{}/horizontal", "{}/vertical")]
)
def test_monitor_with_only_the_other_plane(tmp_path, x, y):
    np.savez(path := tmp_path / "a.npz", **{x.format("BPH"): X, y.format("BPV"): Y})
    assert "give --plane y" in refusal(path, "BPV", **TURNS)
    assert "give --plane x" in refusal(path, "BPH", **TURNS, plane="y")
    np.testing.assert_array_equal(read(path, "BPV", **TURNS, plane="y"), [Y])


def test_plane_may_be_the_group_of_its_monitors(tmp_path):
    np.savez(path := tmp_path / "a.npz", **{"X/BPM": X, "Y/BPM": Y})
    np.testing.assert_array_equal(read(path, "BPM", **TURNS, plane="y"), [Y])


def test_voltage_and_the_axes_of_a_graph_are_no_planes(tmp_path):
    np.savez(path := tmp_path / "a.npz", **{"a/V": X, "b/x": np.arange(2048), "b/y": Y})
    np.testing.assert_array_equal(read(path, "a", **SCHOTTKY), [X])
    assert "could be any of b/x" in refusal(path, "b", **SCHOTTKY)


@pytest.mark.parametrize(
    "facts",
    [
        {"meta/sample_rate": 16e6, "run/settings/center_freq": 36e6, "other/fs": 1.0},
        {"SampleRate": "16 MHz", "CenterFrequency": "36e6"},
        {"Sampling frequency (Hz)": 16e6, "RF carrier frequency (Hz)": 36e6},
        {"meta/fs": 1.0, "fs": 16e6, "fc": 36e6},
    ],
    ids=["groups", "text", "ITU-R SM.2117", "nearest"],
)
def test_rate_and_centre_in_a_description(tmp_path, facts):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update({"run/z": X + 1j * PX, **facts})
    with open_recording(path, Selection(), None, {"f_rev": 5e6}) as recording:
        acquisition = recording.settings.acquisition
    assert (acquisition.sample_rate, acquisition.center_frequency) == (16e6, 36e6)


def test_only_real_signal_of_an_iq_recorder_is_i_and_q_in_turn(tmp_path):
    np.savez(path := tmp_path / "a.npz", data=X, NI_RF_IQRate=16e6)
    assert "I and Q in turn; give their --center-frequency" in refusal(path, f_rev=5e6)
    for name, length in (("data", 1024), ("I", 2048)):
        np.savez(path, **{name: X}, IQRate=16e6, IQCarrierFrequency=36e6)
        with open_recording(path, Selection(), None, {"f_rev": 5e6}) as recording:
            acquisition = recording.settings.acquisition
        assert (acquisition.sample_rate, acquisition.frame_length) == (16e6, length)


def test_i_and_q_among_a_recorders_shorter_arrays(tmp_path):
    np.savez(path := tmp_path / "a.npz", **{"Data/Q": PX, "Data/I": X, "Header/gain": Y[:100]})
    np.testing.assert_array_equal(read(path, **IQ), [X + 1j * PX])


def test_two_columns_are_i_and_q_if_the_file_names_an_iq_centre(tmp_path):
    variables = {"Ch1_Data": np.c_[X, PX], "Ch1_Clock_Hz": 16e6, "Ch1_CFrequency_Hz": 36e6}
    scipy.io.savemat(path := tmp_path / "a.mat", variables)
    for dataset in (None, "Ch1_Data"):
        np.testing.assert_array_equal(read(path, dataset, f_rev=5e6), [X + 1j * PX])


@pytest.mark.parametrize(
    ("shape", "chunks"), [((40960,), (40960,)), ((80, 512), (80, 512)), ((80, 512), (80, 16))]
)
def test_large_compressed_chunks_are_unpacked_once(tmp_path, monkeypatch, shape, chunks):
    values = np.tile(X, 20).reshape(shape)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", data=values, chunks=chunks, compression="gzip")
    monkeypatch.setattr(hdf5, "_CACHE_BYTES", 1 << 16)
    monkeypatch.setattr("schottky_tune.recordings.framing.BLOCK_BYTES", 1 << 13)
    reads, read_part = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *a: reads.append(a) or read_part(*a))
    np.testing.assert_array_equal(read(path, **TURNS, frame_length=512).ravel(), values.ravel())
    assert len(reads) == values.size // np.prod(chunks)


def test_missing_hdf5_filter_is_named(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset(
            "x", X.shape, float, chunks=X.shape, compression=32123, allow_unknown_filter=True
        )
        dataset.id.write_direct_chunk((0,), b"packed")
    assert "filter 32123, which is not installed" in refusal(path, **TURNS)
