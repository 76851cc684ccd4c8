"""What a file says of its bunches, its turns and its own layout is used."""

import io
import os
import signal
import subprocess
import tarfile

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile

from schottky_tune import InputError
from schottky_tune.output import replacing
from schottky_tune.recordings import Selection, open_recording

TURNS = {"turn_by_turn": True}
RUN = np.random.default_rng(0).integers(-999, 999, 1200).astype(np.int16)


def read(path, settings=TURNS, **selection):
    with open_recording(path, Selection(**selection), None, settings) as recording:
        return np.array([frame.samples for frame in recording]).ravel()


@pytest.fixture
def save(tmp_path):
    def save(**variables):
        np.savez(tmp_path / "a.npz", **variables)
        return tmp_path / "a.npz"

    return save


@pytest.mark.parametrize(
    "name",
    [
        *("n_bunches", "NumberOfBunches", "bunches", "bunch_count", "meta/nbOfCapBunches"),
        *("harmonic_number", "samples_per_turn", "decimation", "downsamp", "turn_step"),
        "every_nth_turn",
    ],
)
def test_stated_spacing_stops_the_replay_until_it_is_overruled(save, name):
    path = save(x=RUN, **{name: 4})
    for settings in (TURNS, {"sample_rate": 1e6, "f_rev": 1e6}):
        with pytest.raises(InputError, match=f"{name}.*--samples-per-turn 1"):
            read(path, settings)
    np.testing.assert_array_equal(read(path, samples_per_turn=1), RUN)
    np.testing.assert_array_equal(read(path, {"sample_rate": 16e6, "f_rev": 5e6}), RUN)
    np.testing.assert_array_equal(read(save(x=RUN, **{name: 1})), RUN)


def test_list_of_bunches_and_a_text_header_count_too(save, tmp_path):
    with pytest.raises(InputError, match="3 bunches"):
        read(save(x=RUN, bunch_ids=[0, 10, 20]))
    np.savetxt(tmp_path / "a.csv", RUN, header="Decimation: 4 turns")
    with pytest.raises(InputError, match="one turn in 4"):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "beside",
    [
        {"n_bunches": 4, "n_turns": 1200},
        {"n_bunches": 4, "turn": np.arange(1200)},
        {"n_bunches": 4, "fs": 1e6, "f_rev": 1e6},
        {"n_bunches": 2808},
        {"other/n_bunches": 4},
    ],
    ids=lambda beside: " ".join(beside),
)
def test_bunches_that_cannot_share_the_run_do_not_matter(save, beside):
    np.testing.assert_array_equal(read(save(x=RUN, **beside)), RUN)


def test_one_bunch_is_picked(save):
    path = save(x=RUN, n_bunches=4)
    np.testing.assert_array_equal(read(path, bunch=2, channel_order="interleaved"), RUN[1::4])
    np.testing.assert_array_equal(read(path, bunch=2, channel_order="frames"), RUN[300:600])
    with pytest.raises(InputError, match="no --bunch 5"):
        read(path, bunch=5, channel_order="frames")
    with pytest.raises(InputError, match="--samples-per-turn N"):
        read(save(x=RUN), bunch=1)
    path = save(x=RUN.reshape(-1, 4), n_bunches=4)
    np.testing.assert_array_equal(read(path, dataset="column2"), RUN[1::4])


@pytest.mark.parametrize(("bunches", "stated"), [(328, {}), (3564, {}), (256, {"n_bunches": 256})])
@pytest.mark.parametrize(("delay", "noise"), [(0.31, 0.1), (0, 0.1), (0.31, 3)])
def test_turns_by_bunches_need_a_choice(save, bunches, stated, delay, noise):
    cycles = 0.31 * np.arange(200)[:, None] + (40 + delay) * np.arange(bunches) / bunches
    table = np.cos(2 * np.pi * cycles) + np.random.default_rng(0).normal(0, noise, cycles.shape)
    path = save(x=table, **stated)
    with pytest.raises(InputError, match=f"columns may be {bunches} signals"):
        read(path)
    np.testing.assert_array_equal(read(path, dataset="column7"), table[:, 6])


@pytest.mark.parametrize("title", ["at_turn", "Turn No.", "machine turn", "revolution"])
def test_turn_counter_under_any_title(save, title):
    with pytest.raises(InputError, match="goes from 0 to 3"):
        read(save(x=RUN, **{title: 3 * np.arange(1200)}), dataset="x")
    np.testing.assert_array_equal(read(save(x=RUN, **{title: np.arange(1200)}), dataset="x"), RUN)


def test_rswaveform_keeps_channel_after_channel(tmp_path):
    channels = RUN.astype("f4").view("c8").reshape(2, 300)
    description = (
        "<RS_IQ_TAR_FileFormat><Name>Python iq.tar Writer</Name><Samples>300</Samples>"
        "<Clock>1e6</Clock><Format>complex</Format><DataType>float32</DataType>"
        "<DataFilename>data</DataFilename><NumberOfChannels>2</NumberOfChannels>"
        "</RS_IQ_TAR_FileFormat>"
    )
    with tarfile.open(tmp_path / "a.iq.tar", "w") as archive:
        for name, content in (("data", channels.tobytes()), ("a.xml", description.encode())):
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    settings = {"center_frequency": 36e6, "f_rev": 5e5}
    for number, channel in enumerate(channels, 1):
        samples = read(tmp_path / "a.iq.tar", settings, dataset=f"channel{number}")
        np.testing.assert_array_equal(samples, channel)


def wav_of_size(path, size):
    scipy.io.wavfile.write(path, 48000, RUN)
    content = path.read_bytes()
    path.write_bytes(content[:40] + size.to_bytes(4, "little") + content[44:])
    return path


@pytest.mark.parametrize("size", [0x7FFFF000, 0x7FFF0000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFD3])
def test_wav_from_a_pipe(tmp_path, size):
    np.testing.assert_array_equal(read(wav_of_size(tmp_path / "a.wav", size)), RUN)


def test_wav_that_lost_its_end_is_still_cut_short(tmp_path):
    with pytest.raises(InputError, match="cut short"):
        read(wav_of_size(tmp_path / "a.wav", 4800))


def test_tfs_with_nil(tmp_path):
    rows = [f"{turn} {x} nil {'nil' if turn else 1}" for turn, x in enumerate(RUN)]
    (tmp_path / "a.tfs").write_text("\n".join(["* turn x ds k", "$ %le %le %le %le", *rows]))
    np.testing.assert_array_equal(read(tmp_path / "a.tfs", dataset="x"), RUN)


def test_matlab_needs_no_signal_of_linux(tmp_path, monkeypatch):
    scipy.io.savemat(tmp_path / "a.mat", {"x": RUN})
    monkeypatch.delattr(signal, "SIGBUS", raising=False)
    np.testing.assert_array_equal(read(tmp_path / "a.mat"), RUN)
    access_violation = subprocess.CompletedProcess([], 0xC0000005)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: access_violation)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "a.mat")


def test_output_is_synced_through_a_handle_that_may_write(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda handle: os.write(handle, b""))
    with replacing(tmp_path / "a.csv") as scratch:
        scratch.write_text("tune")
    assert (tmp_path / "a.csv").read_text() == "tune"
