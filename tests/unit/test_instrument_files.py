"""Instruments' and accelerator codes' files give their samples, or one line on what is wrong."""

import bz2
import faulthandler
import gzip
import io
import lzma
import pickle
import struct
import tarfile
import wave
from functools import partial

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile

from schottky_tune import InputError
from schottky_tune.recordings import Selection, open_recording

RATE, CENTRE = 16_000_000, 36_000_000
X, Y = np.random.default_rng(0).integers(-3000, 3000, (2, 256))
IQ, PAIRS = X + 1j * Y, np.c_[X, Y]


def read(folder, content, dataset=None, name="recording", **overrides):
    (folder / name).write_bytes(content)
    with open_recording(folder / name, Selection(dataset), None, {"f_rev": 5e6, **overrides}) as it:
        return np.array([frame.samples for frame in it]), it.settings.acquisition


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def tiq(number_format="Int32", dtype="<i4", acquisitions=1):
    header = (
        '<DataFile offset="000005000" version="1.0" xmlns="http://www.tektronix.com">\r\n'
        f'<DataSetsCollection><DataSets><DataDescription><SamplingFrequency units="Hz">{RATE}'
        f"</SamplingFrequency><NumberSamples>{256 // acquisitions}</NumberSamples><SamplesType>IQ"
        f"</SamplesType><NumberFormat>{number_format}</NumberFormat>"
        f"<Endian>{'Big' if dtype[0] == '>' else 'Little'}</Endian></DataDescription>"
        f'<ProductSpecific><Frequency units="Hz">{CENTRE}</Frequency></ProductSpecific>'
        f"{'<DataSet></DataSet>' * acquisitions}</DataSets></DataSetsCollection>"
        "<Setup><Frequency>1</Frequency></Setup></DataFile>"
    )
    return header.encode().ljust(5000) + PAIRS.astype(dtype).tobytes()


def tar(members):
    def write(file):
        with tarfile.open(fileobj=file, mode="w") as archive:
            for name, content in members.items():
                member = tarfile.TarInfo(name)
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))

    return written(write)


def iq_tar(values=PAIRS, form="complex", dtype="int16", channels=1):
    description = (
        f'<?xml version="1.0"?><RS_IQ_TAR_FileFormat><Samples>256</Samples><Clock unit="Hz">{RATE}'
        f"</Clock><Format>{form}</Format><DataType>{dtype}</DataType><NumberOfChannels>{channels}"
        "</NumberOfChannels><DataFilename>data</DataFilename><UserData><RohdeSchwarz>"
        f'<CenterFrequency unit="Hz">{CENTRE}</CenterFrequency></RohdeSchwarz></UserData>'
        "</RS_IQ_TAR_FileFormat>"
    )
    return tar({"a.xml": description.encode(), "data": values.astype(dtype).tobytes()})


def wav(values=X, dtype="i2"):
    return written(lambda file: scipy.io.wavfile.write(file, RATE, values.astype(dtype)))


def wav_24_bit():
    def write(file):
        with wave.open(file, "wb") as sound:
            sound.setparams((1, 3, RATE, 0, "NONE", ""))
            sound.writeframes(b"".join(int(x).to_bytes(3, "little", signed=True) for x in X))

    return written(write)


def radio_wav():
    """RF64 with an extensible format, a chunk of odd length, and the centre frequency."""
    layout = struct.pack("<HHIIHHHHII12x", 0xFFFE, 2, RATE, 4 * RATE, 4, 16, 22, 16, 3, 1)
    return (
        b"RF64\xff\xff\xff\xffWAVE"
        + struct.pack("<4sIQQQI", b"ds64", 28, 0, 1024, 256, 0)
        + struct.pack("<4sI40s4sI4x", b"fmt ", 40, layout, b"note", 3)
        + struct.pack("<4sI32xI32x", b"auxi", 68, CENTRE)
        + b"data\xff\xff\xff\xff"
        + PAIRS.astype("<i2").tobytes()
        + b"LIST\4\0\0\0INFO"
    )


def mat(variables, **options):
    return written(lambda file: scipy.io.savemat(file, variables, **options))


def cell(*elements):
    values = np.empty(len(elements), object)
    for index, element in enumerate(elements):
        values[index] = element
    return values


def matlab_7_3_cell():
    def write(target):
        with h5py.File(target, "w") as file:
            parts = [file.create_dataset(f"#refs#/{n}", data=[v]) for n, v in enumerate((Y, X))]
            cells = file.create_dataset("data", (2, 1), h5py.ref_dtype)
            cells.attrs["MATLAB_class"] = np.bytes_("cell")
            cells[:, 0] = [part.ref for part in parts]
            file["fs"] = RATE

    return written(write)


STRUCTS = np.array([(Y, 1.0), (X, RATE)], [("y", object), ("fs", object)])
SAMPLED = {
    "TIQ": (tiq, None, IQ),
    "TIQ, big-endian floats": (partial(tiq, "Single", ">f4"), None, IQ),
    "TIQ of two acquisitions": (partial(tiq, acquisitions=2), None, IQ.reshape(2, -1)),
    "iq.tar": (iq_tar, None, IQ),
    "iq.tar, real": (partial(iq_tar, X, "real"), None, X),
    "iq.tar, polar": (partial(iq_tar, np.c_[abs(IQ), np.angle(IQ)], "polar", "float64"), None, IQ),
    "iq.tar of two channels": (partial(iq_tar, np.c_[Y, X, X, Y], channels=2), "channel2", IQ),
    "WAV": (wav, None, X),
    "WAV, 8 bits": (partial(wav, X % 256, "u1"), None, X % 256),
    "WAV, 24 bits": (wav_24_bit, None, X),
    "WAV, stereo floats": (partial(wav, PAIRS, "f4"), "channel2", Y),
    "WAV that was never closed": (lambda: wav()[:40] + bytes(4) + wav()[44:], None, X),
    "WAV of a radio": (radio_wav, None, IQ),
    "MATLAB level 4": (lambda: mat({"A": X * 1.0, "Tinterval": 1 / RATE}, format="4"), None, X),
    "MATLAB cells": (lambda: mat({"c": cell(Y, cell({"v": X})), "fs": RATE}), "c/2/v", X),
    "MATLAB structs": (lambda: mat({"s": STRUCTS}), "s/2/y", X),
    "MATLAB 7.3 cell": (matlab_7_3_cell, "data/2", X),
    "analyser's MATLAB": (
        lambda: mat({"Y": IQ, "XDelta": 1 / RATE, "InputCenter": CENTRE}),
        None,
        IQ,
    ),
}


@pytest.mark.parametrize(("build", "dataset", "expected"), SAMPLED.values(), ids=SAMPLED)
def test_samples_rate_and_centre(tmp_path, build, dataset, expected):
    frames, acquisition = read(tmp_path, build(), dataset)
    np.testing.assert_allclose(frames, np.atleast_2d(expected), atol=1e-9)
    assert acquisition.sample_rate == RATE
    assert acquisition.center_frequency == (CENTRE if np.iscomplexobj(expected) else None)


def test_samples_unpacked_from_iq_tar_are_complex(tmp_path):
    with pytest.raises(InputError, match="--center-frequency"):
        read(tmp_path, IQ.astype("c8").tobytes(), name="a.complex.1ch.float32", sample_rate=RATE)


def lines(*rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows).encode()


def sdds_columns(mode="ascii", pages=1):
    header = (
        b"SDDS1\n!# little-endian\n&parameter name=Step, type=long, &end\n"
        b'&column name=Pass, type=long, &end\n&column name=Cx, units=m, description="a, b", '
        b"type=double, &end\n&data mode=" + mode.encode() + b", &end\n"
    )
    for page, values in enumerate([Y, X][-pages:]):
        if mode == "ascii":
            header += lines([page], [256], *enumerate(values))
        else:
            rows = b"".join(struct.pack("<id", *row) for row in enumerate(values))
            header += struct.pack("<ii", 256, page) + rows
    return header


def sdds_leir():
    names = {"acqStampMilli": "llong", "nbOfCapBunches": "long", "nbOfCapTurns": "long"}
    header = [f"&parameter name={name}, type={kind}, &end" for name, kind in names.items()]
    header += ["&array name=bpmNames, type=string, &end"]
    for name in ("horPositionsConcentratedAndSorted", "verPositionsConcentratedAndSorted"):
        header += [f"&array name={name}, type=double, &end"]
    header += ["&array name=horBunchId, type=double, &end", "&data mode=ascii, &end"]
    none = ["NaN"] * 512
    values = [
        [1],
        [2],
        [256],
        [2],
        ["UEH", "UEV "],
        [1024],
        [*Y, *X, *none],
        [1024],
        [*none, *X, *Y],
    ]
    return lines(["SDDS1"], *([line] for line in header), *values, [1024], [0] * 1024)


def monitor_rows():
    return lines(["# Beam: PS"], [0, "BPM", 1.5, *X], [1, "BPM", 1.5, *Y])


def mad_x(particles=(1,)):
    rows = [["@ NAME %08s", '"TRACKONE"'], ["* NUMBER TURN X Y T"], ["$ %d %d %le %le %le"]]
    rows += [["#segment 1 5 2 0 start"], [1, 0, 0, 0, 0]]
    for turn in range(256):
        for monitor, x, y in (("BPM", X, Y), ("end", Y, X)):
            rows += [["#segment 1 5 2 2", monitor]]
            rows += [[n, turn + 1, x[turn] * n, y[turn], turn * 1e-9] for n in particles]
    return lines(*rows)


def mad_ng():
    rows = [[f'"{name}"', v[n], n + 1, 1] for n in range(256) for name, v in (("A 1", Y), ("B", X))]
    return lines(["@ implicit %b false"], ["* name x turn id"], ["$ %s %le %le %le"], *rows)


TRACKED = {
    "SDDS columns": (sdds_columns, {}, X),
    "SDDS binary columns": (partial(sdds_columns, "binary"), {}, X),
    "SDDS pages": (
        partial(sdds_columns, pages=2),
        {"dataset": "page2/Cx"},
        X,
    ),
    "SDDS of LEIR": (sdds_leir, {"dataset": "UEV/bunch1", "plane": "y"}, Y),
    "SDDS monitor rows": (monitor_rows, {"dataset": "BPM", "plane": "y"}, Y),
    "TFS of MAD-X": (mad_x, {"dataset": "bpm"}, X),
    "TFS of two particles": (partial(mad_x, (1, 2)), {"dataset": "BPM/particle2"}, 2 * X),
    "TFS of MAD-NG": (mad_ng, {"dataset": "A 1"}, Y),
}


@pytest.mark.parametrize(("build", "options", "expected"), TRACKED.values(), ids=TRACKED)
def test_turns_of_one_monitor(tmp_path, build, options, expected):
    frames, acquisition = read(tmp_path, build(), **options)
    np.testing.assert_array_equal(frames, [expected])
    assert acquisition.turn_by_turn
    assert acquisition.sample_rate is None


def test_plane_that_is_only_filled_in_points_to_the_other(tmp_path):
    with pytest.raises(InputError, match="give --plane y"):
        read(tmp_path, sdds_leir(), "UEV/bunch0")


BINARY = np.random.default_rng(1).bytes(6000)
REFUSED = {
    "gzip; unpack": gzip.compress(BINARY),
    "bzip2; unpack": bz2.compress(BINARY),
    "xz; unpack": lzma.compress(BINARY),
    "pickle.*numpy.save": pickle.dumps({"x": X}),
    "Tektronix WFM.*CSV": b"\x0f\x0f:WFM#003" + BINARY,
    "Tektronix ISF.*CSV": b":WFMPRE:BYT_NR 2;" + BINARY,
    "Tektronix SIQ.*TIQ": b"RSASIQHT:1024,1\r\n".ljust(5000) + BINARY,
    "LeCroy.*CSV": b"#9000006000WAVEDESC" + BINARY,
    "Keysight.*CSV": b"AG10\x70\x17\0\0" + BINARY,
    "ROOT.*uproot": b"root\0\0" + BINARY,
    "tar archive.*unpack": tar({"a.csv": b"1,2\n"}),
    "compressed WAV.*sox": wav()[:20] + b"\2\0" + wav()[22:],
    "optics": lines(["* NAME BETX"], ["$ %s %le"], *([f'"Q{n}"', x] for n, x in enumerate(X))),
    "line 4, .*TFS header": lines(["* X"], ["$ %le"], [1], ["oops"]),
    "entities": tar({"a.xml": b'<!DOCTYPE a [<!ENTITY b "c">]><RS_IQ_TAR_FileFormat/>'}),
    "NumberFormat is 'Int24'": tiq("Int24"),
    "cut short.* 9 bytes": tiq()[:-9],
    "--sample-type": BINARY,
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_what_is_not_read_is_named(tmp_path, message, content):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, content)
    assert "damaged" not in str(caught.value)


def test_matlab_file_that_would_crash_its_library_is_refused(tmp_path):
    content = mat({"x": X * 1.0})
    doubles, no_type = (struct.pack("<II", code, 8 * len(X)) for code in (9, 0))
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, content.replace(doubles, no_type))


def text(header, form):
    return (header + "".join(form.format(t=n / RATE, x=x / 7) for n, x in enumerate(X))).encode()


ALTERED = {name: (build, {"dataset": dataset}) for name, (build, dataset, _) in SAMPLED.items()}
ALTERED |= {name: (build, options) for name, (build, options, _) in TRACKED.items()}
del ALTERED["MATLAB 7.3 cell"], ALTERED["MATLAB cells"], ALTERED["MATLAB structs"]
del ALTERED["analyser's MATLAB"]  # these are parsed in C, by HDF5 and scipy
ALTERED |= {
    "CSV": (partial(text, "Rate: 16 MSa/s\nTime,U\n(s),(V)\n", "{t:.9e},{x:.3f}\n"), {}),
    "complex text": (partial(text, f"fs=16e6\nfc={CENTRE}\n", "({x:.3f}{x:+.3f}j)\n"), {}),
    "text rows": (lambda: lines(["x", *X], ["y", *Y]), {"dataset": "y", "turn_by_turn": True}),
    "npy": (lambda: written(lambda file: np.save(file, PAIRS.T)), {"turn_by_turn": True}),
    "npz": (lambda: written(lambda file: np.savez(file, x=X, fs=RATE)), {}),
}


def altered(content, rng):
    """Cut short, or with a few bytes changed, lost or added, mostly in the header."""
    at = int(rng.integers(rng.choice([50, 700, len(content)])))
    put = [b"", rng.bytes(2), b"\xff" * 4, bytes(4), b"99999999", b"-", b"\n", b'"'][
        rng.integers(8)
    ]
    rest = [
        b"",
        content[at:],
        content[at + len(put) :],
        content[at + len(put) :],
        content[at + 9 :],
    ]
    return content[:at] + put + rest[rng.integers(len(rest))]


@pytest.mark.parametrize(("build", "options"), ALTERED.values(), ids=ALTERED)
def test_altered_file_gives_frames_or_one_readable_line(tmp_path, build, options):
    content, rng, refusals = build(), np.random.default_rng(0), []
    faulthandler.dump_traceback_later(300, exit=True, file=2)  # a hang must end the run
    try:
        for _ in range(60):
            try:
                assert len(read(tmp_path, altered(content, rng), **options)[0])
            except InputError as error:
                refusals.append(str(error))
    finally:
        faulthandler.cancel_dump_traceback_later()
    assert refusals
    for message in refusals:
        assert message.isprintable()
        assert not any(sign in message for sign in ("\\x", "\N{REPLACEMENT CHARACTER}"))
        assert "as a recording" not in message  # a fault of ours, after the file had been read
