"""A physicist's first file gives a tune, or says exactly why not.

Each case writes one small input into `folder` and returns (arguments after `replay`, expected).
A float is the tune: the exit status is 0, and the last frame is OK and within 1e-3 of it.
A string is a word that the output must hold, in any case, outside the file's own path.
A case's docstring says what is easily got wrong in it.
"""

import csv
import io
import tarfile
import wave
from pathlib import Path

import numpy as np
import pytest

from schottky_tune.cli import main

TUNE = 0.31
F_REV_HZ = 2e6
RATE_HZ = 10e6
IQ_RATE_HZ = 2.5e6
CENTER_HZ = 244.3e6
COUNT = 4 * 4096

SCHOTTKY = ["--f-rev", "2e6", "--frame-length", "4096"]
CENTER = ["--center-frequency", "244.3e6"]
TURNS = ["--turn-by-turn", "--frame-length", "2048"]


def _gain(frequencies_hz):
    folded = np.abs((frequencies_hz / F_REV_HZ + 0.5) % 1 - 0.5)
    return np.sqrt(1 + 100 * np.exp(-0.5 * ((folded - TUNE) / 2e-3) ** 2))


def _real(count=COUNT, rate_hz=RATE_HZ):
    noise = np.fft.rfft(np.random.default_rng(0).normal(size=count))
    samples = np.fft.irfft(noise * _gain(np.fft.rfftfreq(count, 1 / rate_hz)), count)
    return samples / samples.std()


def _iq():
    noise = np.random.default_rng(0).normal(size=2 * COUNT).view(complex)
    samples = np.fft.ifft(noise * _gain(CENTER_HZ + np.fft.fftfreq(COUNT, 1 / IQ_RATE_HZ)))
    return samples / samples.std()


def _line(tune, turns=8192, phase=1.0):
    return np.cos(2 * np.pi * tune * np.arange(turns) + phase)


def _positions(tune=TUNE, turns=8192, noise=0.05, phase=1.0, seed=0):
    return _line(tune, turns, phase) + noise * np.random.default_rng(seed).normal(size=turns)


def _text(folder, name, header, rows):
    path = Path(folder) / name
    path.write_text(header + "\n".join(rows) + "\n", encoding="utf-8")
    return str(path)


def _npy(folder, samples):
    path = Path(folder) / "signal.npy"
    np.save(path, samples)
    return str(path)


def _mat(folder, variables, **options):
    from scipy.io import savemat

    path = Path(folder) / "signal.mat"
    savemat(path, variables, **options)
    return str(path)


# Layouts that invite a wrong tune


def scope_iq_csv(folder):
    """I and Q alternate in one column, so the stated interval is half a sample's."""
    step_s = 0.5 / IQ_RATE_HZ
    header = (
        f"Model,SCOPE\nWaveform Type,ANALOG\nSample Interval,{step_s:.8e}\n"
        f"Record Length,{2 * COUNT}\nIQ_centerFrequency,{CENTER_HZ:.8e}\nIQ_span,2.0e+06\n\n"
        "Labels,\nTIME,CH1\n"
    )
    rows = (f"{i * step_s:.8e},{value:.4e}" for i, value in enumerate(_iq().view(float)))
    return [_text(folder, "signal.csv", header, rows), *SCHOTTKY, *CENTER], TUNE


def x_and_y_rows(folder):
    """Joined in time, the planes would give both tunes as OK."""
    path = _npy(folder, np.stack([_positions(), _positions(0.22)]))
    return [path, *TURNS], "--dataset"


def _monitor_table(folder):
    columns = [_positions(TUNE, 512, phase=0.9587 * i, seed=i) for i in range(120)]
    header = ",".join(f"BPM{i}" for i in range(120)) + "\n"
    rows = (",".join(f"{value:.3f}" for value in row) for row in np.transpose(columns))
    return _text(folder, "signal.csv", header, rows)


def column_per_monitor(folder):
    """With each turn as a frame, the phase advance between monitors would be an OK tune."""
    return [_monitor_table(folder), "--turn-by-turn"], "--dataset"


# Short records, driven lines and set-ups


def short_kick_record(folder):
    return [_npy(folder, _positions(turns=250)), "--turn-by-turn", "--frame-length", "250"], TUNE


def drive_switched_off(folder):
    """A driven line ends, and a weaker free one follows 0.01 away."""
    turns = 24 * 2048
    is_driven = np.arange(turns) < 4 * 2048
    samples = np.where(is_driven, 30 * _line(0.27, turns), _line(0.28, turns))
    samples += 0.6 * np.random.default_rng(0).normal(size=turns)
    return [_npy(folder, samples.astype(np.float32)), *TURNS], 0.28


def driven_line_outside_range(folder):
    samples = _positions(turns=16384) + 10 * _line(0.30, 16384, phase=0)
    return [_npy(folder, samples), *TURNS, "--tune-range", "0.305:0.33"], TUNE


def fast_scope_default_length(folder):
    """A frame is 26 turns."""
    samples = np.round(20 * _real(1 << 19, 1.25e9)).astype(np.int8)
    return [_npy(folder, samples), "--sample-rate", "1.25e9", "--f-rev", "2e6"], "--frame-length"


# Less usual forms of common formats


def matlab_level_4(folder):
    variables = {"A": _real().astype(np.float32)[:, None], "Tinterval": 1 / RATE_HZ, "Tstart": 0.0}
    return [_mat(folder, variables, format="4"), *SCHOTTKY], TUNE


def matlab_cell(folder):
    cell = np.empty((1, 1), object)
    cell[0, 0] = _real()
    return [_mat(folder, {"data": cell, "fs": RATE_HZ}), *SCHOTTKY], TUNE


def over_range_sign(folder):
    """One sample is over range, in a channel that is not even used."""
    rows = (
        f"{i / RATE_HZ * 1e6:.4f},{value:.4f}," + ("\N{INFINITY}" if i == 5000 else f"{i % 7}")
        for i, value in enumerate(_real())
    )
    path = _text(folder, "signal.csv", "Time,Channel A,Channel B\n(us),(mV),(V)\n\n", rows)
    return [path, *SCHOTTKY, "--dataset", "Channel A"], TUNE


def legacy_code_page_in_every_row(folder):
    path = Path(folder) / "signal.csv"
    rows = "".join(f"{i / RATE_HZ:.7f},{v:.4f},датчик\n" for i, v in enumerate(_real()))
    path.write_bytes(("t,U,Note\n" + rows).encode("cp1251"))
    return [str(path), *SCHOTTKY], TUNE


def spoilt_first_row(folder):
    """It must not pass for a line of the header."""
    rows = (f"{'about ' * (i == 0)}{i / RATE_HZ:.7f},{v:.4f}" for i, v in enumerate(_real()))
    return [_text(folder, "signal.csv", "Time (s),U (V)\n", rows), *SCHOTTKY], "line 2"


def complex_turn_by_turn(folder):
    """x - i px. It has no centre frequency."""
    samples = _positions() - 1j * _positions(phase=1 + np.pi / 2, seed=1)
    return [_npy(folder, samples), *TURNS], TUNE


def sdds_leir_layout(folder):
    turns = 600
    horizontal = np.concatenate([_positions(turns=turns), np.full(turns, np.nan)])
    numbers = {
        "horPositionsConcentratedAndSorted": horizontal,
        "verPositionsConcentratedAndSorted": np.full(2 * turns, np.nan),
        "horBunchId": np.zeros(2 * turns),
        "verBunchId": np.zeros(2 * turns),
    }
    types = {"SDDSASCIIFORMAT": "string", "acqStampMilli": "llong"}
    types |= {"nbOfCapBunches": "long", "nbOfCapTurns": "long"}
    rows = [f"&parameter name={name}, type={kind}, &end" for name, kind in types.items()]
    rows += ["&array name=bpmNames, type=string, &end"]
    rows += [f"&array name={name}, type=double, &end" for name in numbers]
    rows += ["&data mode=ascii, &end", "!page number 1", "v1", "1600000000000000000", "1"]
    rows += [str(turns), "2", "BPM1 BPM2"]
    for values in numbers.values():
        rows += [str(len(values)), " ".join(f"{v:.5f}" for v in values).replace("nan", "NaN")]
    path = _text(folder, "signal.sdds", "SDDS1\n", rows)
    return [path, "--turn-by-turn", "--dataset", "BPM1", "--frame-length", "200"], TUNE


def sdds_columns(folder):
    """Plain SDDS columns."""
    header = (
        "SDDS1\n&column name=Pass, type=long, &end\n&column name=Cx, units=m, type=double, &end\n"
        "&data mode=ascii, &end\n8192\n"
    )
    rows = (f"{turn} {value:.5e}" for turn, value in enumerate(_positions()))
    return [_text(folder, "signal.sdds", header, rows), *TURNS, "--dataset", "Cx"], TUNE


# Instruments' formats


def analyser_tiq(folder):
    """An XML header of several kB, then int32 pairs."""
    offset = 9004
    header = (
        f'<DataFile offset="{offset:09d}" version="1.0">\n<DataSetsCollection><DataSets>'
        f"<DataDescription><SamplingFrequency>{IQ_RATE_HZ:.0f}</SamplingFrequency>"
        f"<NumberSamples>{COUNT}</NumberSamples><NumberFormat>Int32</NumberFormat>"
        "<Endian>Little</Endian><Scaling>1e-9</Scaling></DataDescription><ProductSpecific>"
        f"<Frequency>{CENTER_HZ:.0f}</Frequency></ProductSpecific></DataSets>"
        "</DataSetsCollection></DataFile>\n"
    )
    path = Path(folder) / "signal.tiq"
    values = (1e7 * _iq().view(float)).astype("<i4")
    path.write_bytes(header.encode().ljust(offset) + values.tobytes())
    return [str(path), *SCHOTTKY], TUNE


def analyser_iq_tar(folder):
    """A tar archive, as SigMF's is."""
    data_name = "signal.complex.1ch.float32"
    description = (
        f'<RS_IQ_TAR_FileFormat fileFormatVersion="2"><Samples>{COUNT}</Samples>'
        f'<Clock unit="Hz">{IQ_RATE_HZ}</Clock><Format>complex</Format><DataType>float32</DataType>'
        f"<NumberOfChannels>1</NumberOfChannels><DataFilename>{data_name}</DataFilename>"
        "</RS_IQ_TAR_FileFormat>"
    )
    members = {data_name: _iq().astype("<c8").tobytes(), "signal.xml": description.encode()}
    path = Path(folder) / "signal.iq.tar"
    with tarfile.open(path, "w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return [str(path), *SCHOTTKY, *CENTER], TUNE


def wav(folder):
    path = str(Path(folder) / "signal.wav")
    with wave.open(path, "wb") as file:
        file.setparams((1, 2, int(RATE_HZ), 0, "NONE", ""))
        file.writeframes((3000 * _real()).astype("<i2").tobytes())
    return [path, *SCHOTTKY], TUNE


def complex_text(folder):
    path = Path(folder) / "signal.txt"
    np.savetxt(path, _iq(), fmt="%.4f")
    return [str(path), *SCHOTTKY, *CENTER, "--sample-rate", "2.5e6"], TUNE


def spectrum_trace(folder):
    """Frequency and power. Given a sample rate, it would pass for samples."""
    frequencies_hz = np.linspace(243.3e6, 245.3e6, 8001)
    levels = 20 * np.log10(_gain(frequencies_hz)) + np.random.default_rng(0).normal(-90, 1, 8001)
    rows = (f"{f:.0f},{level:.2f}" for f, level in zip(frequencies_hz, levels, strict=True))
    path = _text(folder, "signal.csv", "Frequency (Hz),Power (dBm)\n", rows)
    return [path, *SCHOTTKY], "spectrum"


# Names for --dataset


def _tdms(folder, channels, properties=None):
    from nptdms import ChannelObject, RootObject, TdmsWriter

    path = str(Path(folder) / "signal.tdms")
    with TdmsWriter(path) as file:
        file.write_segment([RootObject(properties or {}), *(ChannelObject(*c) for c in channels)])
    return path


def name_with_two_blanks(folder):
    """The listing prints one blank."""
    channels = [("Data", name, _positions()) for name in ("First  Channel", "Other")]
    return [_tdms(folder, channels), *TURNS, "--dataset", "Data/First Channel"], TUNE


def hdf5_link(folder):
    import h5py

    path = str(Path(folder) / "signal.h5")
    with h5py.File(path, "w") as file:
        file["entry/instrument/x"], file["entry/instrument/y"] = _positions(), _positions(0.22)
        file["entry/data/data"] = h5py.SoftLink("/entry/instrument/x")
    return [path, *TURNS, "--dataset", "/entry/data/data"], TUNE


def vertical_monitor_without_plane(folder):
    """The monitor has only y."""
    return [_planes_npz(folder), *TURNS, "--dataset", "BPV1"], "--plane"


def _planes_npz(folder):
    path = str(Path(folder) / "signal.npz")
    np.savez(path, **{"BPH1/x": _positions(0.22), "BPV1/y": _positions()})
    return path


# A rate or a centre that the file states, under an instrument's name


def tdms_iq_recorder(folder):
    samples = 2000 * _iq()
    channels = [
        ("RecordData", "I", samples.real.astype(np.int16)),
        ("RecordData", "Q", samples.imag.astype(np.int16)),
    ]
    path = _tdms(folder, channels, {"IQRate": IQ_RATE_HZ, "IQCarrierFrequency": CENTER_HZ})
    return [path, *SCHOTTKY], TUNE


def analyser_mat(folder):
    variables = {"Y": _iq()[:, None], "XDelta": 1 / IQ_RATE_HZ, "InputCenter": CENTER_HZ}
    return [_mat(folder, variables), *SCHOTTKY], TUNE


CASES = {
    name: function
    for name, function in list(globals().items())
    if getattr(function, "__module__", None) == __name__ and not name.startswith("_")
}


@pytest.mark.parametrize("name", CASES)
def test_first_file(name, tmp_path, capsys):
    arguments, expected = CASES[name](tmp_path)
    status = main(["replay", *arguments, "--out", str(tmp_path / "results.csv")])
    output = "".join(capsys.readouterr()).replace(str(tmp_path), "")
    if isinstance(expected, str):
        assert expected.lower() in output.lower()
        return
    assert status == 0, output
    with (tmp_path / "results.csv").open() as file:
        *_, last = csv.DictReader(file)
    assert (last["quality"], float(last["tune"])) == ("OK", pytest.approx(expected, abs=1e-3))
