"""A text file as people save it gives the samples of the clean one, or names what is wrong."""

import numpy as np
import pytest

from schottky_tune import InputError
from schottky_tune.recordings import Selection, open_recording, table

RATE = 16e6
VOLTS = np.random.default_rng(1).integers(-9999, 9999, 512) / 10_000
TIMES = (np.arange(VOLTS.size) - 100) / RATE
HEADER = "Time (s),CH1 (V)\n"


def rows(form="{t:.9e},{v}"):
    pairs = enumerate(zip(TIMES, VOLTS, strict=True))
    return "".join(form.format(i=i, t=t, us=t * 1e6, v=v) + "\n" for i, (t, v) in pairs)


def read(folder, text, encoding="utf-8", dataset=None, **overrides):
    (folder / "scope.csv").write_bytes(text.encode(encoding))
    known = {"f_rev": 5e6, "frame_length": 128, **overrides}
    with open_recording(folder / "scope.csv", Selection(dataset), None, known) as recording:
        samples = np.concatenate([frame.samples for frame in recording])
    return samples, recording.settings.acquisition.sample_rate


def with_line(text, index, line):
    lines = text.split("\n")
    return "\n".join([*lines[:index], line, *lines[index + 1 :]])


CLEAN = HEADER + rows()
BESIDE = ["Record Length,5.12e+02,", "Sample Interval,6.25e-08,", "Source,CH1,"] + [",,"] * 509
VARIANTS = {
    "clean": CLEAN,
    "no header": rows(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "blank rows": CLEAN.replace("\n", "\n\n") + ",\n,\n",
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": '"Time","CH1"\n' + rows('"{t:.9e}","{v}"').replace(".", ","),
    "blanks": "# time (s)   signal (V)\n" + rows("  {t:.9e}   {v}"),
    "blanks and decimal commas": rows("{t:.9e} {v}").replace(".", ","),
    "trailing delimiter": "Time,CH1,\n" + rows("{t:.9e},{v},"),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "microseconds": "Time (\N{MICRO SIGN}s),CH1\n" + rows("{us:.4f},{v}"),
    "full-width brackets": "Time\uff08us\uff09,CH1\n" + rows("{us:.4f},{v}"),
    "seconds in another script": "Время (сек),CH1\n" + rows(),
    "colour codes": HEADER + rows("{t:.9e},{v},\x1b[32mgood\x1b[0m"),
    "ends of C strings": HEADER + rows("{t:.9e},{v},good\0"),
    "units in their own row": "Time,Channel A\n(us),(V)\n\n" + rows("{us:.4f},{v}"),
    "dashes for units": CLEAN.replace("(V)\n", "(V)\n-,-\n"),
    "first time missing": with_line(CLEAN, 1, f",{VOLTS[0]}"),
    "few digits": HEADER + rows("{t:.3e},{v}"),
    "instrument header": "Model,MSO 5\nDate,3 May\nSegments,1,Size,512\n1,2\n\n" + CLEAN,
    "footer": CLEAN + "Total,12.5\nEnd of record\n",
    "repeated header": CLEAN.replace("\n0.0", f"\n{HEADER}0.0", 1),
    "counter and time": "n,Time,CH1\n" + rows("{i},{t:.9e},{v}"),
    "rate in the header": "Sample Rate: 16 MSa/s\nCH1\n" + rows("{v}"),
    "rate in a comment": "# sample_rate = 16e6\n" + rows("{v}"),
    "grouped rate": "Sample rate;16.000.000\n" + rows("{v};").replace(".", ","),
    "one column of decimal commas": "dt;6,25e-8\nCH1\n" + rows("{v}").replace(".", ","),
    "increment under its title": "X,CH1,Start,Increment,\nSequence,Volt,-1e-3,6.25e-08\n"
    + rows("{i},{v},"),
    "numbers above the titles": "1.000000000e-07,0.5000\n" + CLEAN,
    "count above the rows": "512\n" + rows(),
    "interval above the rows": "Sample Interval,6.250000000e-08\n" + rows(),
    "numbered channels": "Channel 0,Channel 1\n" + rows(),
    "version above one column": "dt,6.25e-8\nVersion 1.2\n" + rows("{v}"),
    "entries above one column": "dt=6.25e-8\nGain 1.0000\nOffset 0.0000\n" + rows("{v}"),
    "interval alone above the rows": "6.250000000e-08\n" + rows(),
    "gain in the title": "Time,CH1 at 20 dB\n" + rows(),
    "analyser's names": "Ch1_Clock[Hz];1.6e7\n" + rows("{v};"),
    "unit in the key": "fs_MHz = 16\n" + rows("{v}"),
    "header beside the rows": "".join(
        f"{left},{row}\n" for left, row in zip(BESIDE, rows().split(), strict=True)
    ),
}


@pytest.mark.parametrize("text", VARIANTS.values(), ids=VARIANTS)
def test_variant_gives_the_clean_samples_and_rate(tmp_path, text):
    samples, rate = read(tmp_path, text)
    np.testing.assert_array_equal(samples, VOLTS)
    assert rate == RATE


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    samples, rate = read(tmp_path, "Mesuré à 20 °C\n" + CLEAN, encoding)
    np.testing.assert_array_equal(samples, VOLTS)
    assert rate == RATE


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "gbk"])
def test_microseconds_in_a_legacy_code_page(tmp_path, encoding):
    micro = "\N{GREEK SMALL LETTER MU}" if encoding == "gbk" else "\N{MICRO SIGN}"
    assert read(tmp_path, f"Time ({micro}s),CH1\n" + rows("{us:.4f},{v}"), encoding)[1] == RATE


def test_dashes_for_units_keep_the_titles(tmp_path):
    text = "Time (us),CH1,CH2,Date\n-,-,-,\n" + rows("{us:.4f},0.5,{v},3 May")
    samples, rate = read(tmp_path, text, dataset="CH2")
    np.testing.assert_array_equal(samples, VOLTS)
    assert rate == RATE


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (CLEAN + "2.6e-05,about 0.1\n", "end before line 514, '2.6e-05,about 0.1'"),
        ("CH1\nERROR\n" + rows("{v}"), "above the samples, 'ERROR'"),
        ("12x\n" + rows("{v}"), "above the samples, '12x'"),
        (CLEAN + "End of record\n", None),
        ("CH1\n(V)\n" + rows("{v}"), None),
    ],
    ids=["last", "word", "first", "footer", "unit"],
)
def test_line_that_may_be_a_spoilt_row_is_noted(tmp_path, text, note):
    (path := tmp_path / "scope.csv").write_text(text)
    with open_recording(path, Selection(), None, {"sample_rate": RATE, "f_rev": 5e6}) as recording:
        assert [note in found for found in recording.notes] == [True] * bool(note)


@pytest.mark.parametrize("mark", [",", ".", " ", "'", "\N{NARROW NO-BREAK SPACE}"])
def test_grouped_thousands(tmp_path, mark):
    counts = np.round(VOLTS * 10_000)
    text = "".join(f"{i};{count:,.0f}\n" for i, count in enumerate(counts)).replace(",", mark)
    np.testing.assert_array_equal(read(tmp_path, text, sample_rate=RATE)[0], counts)


def test_a_frame_per_line_and_a_run_on_one_line(tmp_path):
    for shape in ((4, -1), (1, -1)):
        text = "\n".join(",".join(map(str, line)) for line in VOLTS.reshape(shape))
        np.testing.assert_array_equal(read(tmp_path, text, sample_rate=RATE)[0], VOLTS)


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A"])
@pytest.mark.parametrize("row", [0, 300, 511])
def test_missing_value_keeps_its_place(tmp_path, cell, row):
    samples, _ = read(tmp_path, with_line(CLEAN, row + 1, f"{TIMES[row]:.9e},{cell}"))
    np.testing.assert_array_equal(samples, np.where(np.arange(512) == row, np.nan, VOLTS))


@pytest.mark.parametrize("encoding", ["cp1251", "cp932", "gbk"])
def test_legacy_code_page_in_every_row(tmp_path, encoding):
    text = "время,сигнал,метка\n" + rows("{t:.9e},{v},датчик положения")
    np.testing.assert_array_equal(read(tmp_path, text, encoding)[0], VOLTS)


@pytest.mark.parametrize(
    ("cell", "encoding"),
    [
        ("∞", "utf-8"),
        ("-∞", "cp437"),
        ("∞", "cp932"),
        ("-Infinity", "ascii"),
        ("1.#INF", "ascii"),
        ("9.9E37", "ascii"),
    ],
)
@pytest.mark.parametrize("row", [0, 300])
def test_over_range_is_not_finite_and_keeps_its_place(tmp_path, cell, encoding, row):
    samples, _ = read(tmp_path, with_line(CLEAN, row + 1, f"{TIMES[row]:.9e},{cell}"), encoding)
    np.testing.assert_array_equal(
        np.abs(samples), np.where(np.arange(512) == row, np.inf, abs(VOLTS))
    )


IQ = VOLTS + 1j * VOLTS[::-1]
COMPLEX_FORMS = {
    "NumPy": lambda z: f" ({z.real:.4e}{z.imag:+.4e}j)",
    "older NumPy": lambda z: f" ({z.real:.4f}+{z.imag:.4f}j)",
    "MATLAB": lambda z: f"{z.real}{z.imag:+}i",
    "MATLAB's display": lambda z: f"   {z.real:.4f} {'-+'[int(z.imag >= 0)]} {abs(z.imag):.4f}i",
    "C++": lambda z: f"({z.real},{z.imag})",
}


@pytest.mark.parametrize("form", COMPLEX_FORMS.values(), ids=COMPLEX_FORMS)
@pytest.mark.parametrize("delimiter", [",", " ", ";"])
def test_complex_numbers(tmp_path, form, delimiter):
    lines = (f"{t:.9e}{delimiter}{form(z)}\n" for t, z in zip(TIMES, IQ, strict=True))
    samples, rate = read(tmp_path, f"t{delimiter}z\n" + "".join(lines), center_frequency=36e6)
    np.testing.assert_array_equal(samples, IQ)
    assert rate == RATE


def test_complex_numbers_with_decimal_commas(tmp_path):
    text = "".join(f"{z.real}{z.imag:+}i\n" for z in IQ).replace(".", ",")
    samples, _ = read(tmp_path, text, center_frequency=36e6, sample_rate=RATE)
    np.testing.assert_array_equal(samples, IQ)


@pytest.mark.parametrize(
    ("text", "centre", "rate"),
    [
        ("Sample Interval,6.25e-08\nIQ_centerFrequency,3.6e7\n" + CLEAN, None, RATE / 2),
        ("Sample Interval,6.25e-08\nIQ_centerFrequency,3.6e7\nCH1\n" + rows("{v}"), None, RATE / 2),
        (CLEAN, 36e6, RATE / 2),
        ("Sample Rate,8e6\n" + CLEAN, 36e6, RATE / 2),
        ("Sample Rate,16e6\n" + rows("{v}"), 36e6, RATE),
        ("Center Frequency,3.6e7\n" + CLEAN, None, RATE),
    ],
    ids=["scope", "scope without times", "times", "times and rate", "rate", "detector's centre"],
)
def test_i_and_q_in_turn_take_two_steps_of_time(tmp_path, text, centre, rate):
    samples, found = read(tmp_path, text, center_frequency=centre)
    np.testing.assert_array_equal(samples, VOLTS)
    assert found == rate


@pytest.mark.parametrize(
    "spoilt", ["about {t},{v}", "{t},overload", "{t},{v} V", "overload,{v}", "{t},{v},{v}"]
)
@pytest.mark.parametrize("row", [0, 1, 4])
def test_spoilt_row_at_the_start_is_named(tmp_path, spoilt, row):
    line = spoilt.format(t=f"{TIMES[row]:.9e}", v=VOLTS[row])
    with pytest.raises(InputError, match=f"line {row + 2},"):
        read(tmp_path, with_line(CLEAN, row + 1, line))


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("CH1\nabout " + rows("{v}"), 2),
        (with_line(rows("{v}"), 3, "overload"), 4),
        ("about " + rows(), 1),
        ("t U\nabout " + rows("{t:.9e} {v}"), 2),
        ("n,CH1\nabout " + rows("{i},{v}"), 2),
        (with_line("n,CH1\n" + rows("{i},{v}"), 1, "0,high"), 2),
    ],
    ids=[
        "one column",
        "word in one column",
        "no titles",
        "blanks",
        "counter",
        "word beside a counter",
    ],
)
def test_spoilt_start_of_a_bare_file_is_named(tmp_path, text, line):
    with pytest.raises(InputError, match=f"line {line},"):
        read(tmp_path, text, sample_rate=RATE)


LEVELS = "".join(f"{243e6 + 250 * i:.0f},{v - 90}\n" for i, v in enumerate(VOLTS))


@pytest.mark.parametrize(
    "header",
    [
        "Frequency (Hz),Power\n",
        "f,P\n",
        "Freq/MHz,Trace 1\n",
        "x-Unit,Hz\nValues,512\n",
        "X,Y\nHz,V\n",
        "a,Level [dBm]\n",
    ],
)
def test_spectrum_trace_is_refused_even_with_a_rate(tmp_path, header):
    with pytest.raises(InputError, match="spectrum trace"):
        read(tmp_path, header + LEVELS, sample_rate=RATE)


def test_untitled_spectrum_is_suspected(tmp_path):
    with pytest.raises(InputError, match=r"looks like a spectrum.*--sample-rate"):
        read(tmp_path, LEVELS)
    assert read(tmp_path, LEVELS, sample_rate=RATE)[1] == RATE


def test_rising_frequency_beside_the_time_is_no_spectrum(tmp_path):
    text = "Time,Frequency,CH1\n" + rows("{t:.9e},{i},{v}")
    np.testing.assert_array_equal(read(tmp_path, text)[0], VOLTS)


@pytest.mark.parametrize("turns", [np.arange(512) // 2, np.arange(512) * 4], ids=["two", "sparse"])
def test_one_row_per_turn_is_required(tmp_path, turns):
    text = "turn,x\n" + "".join(f"{n},{v}\n" for n, v in zip(turns, VOLTS, strict=True))
    with pytest.raises(InputError, match="one row per turn"):
        read(tmp_path, text, turn_by_turn=True)


@pytest.mark.parametrize(
    ("title", "dataset"),
    [
        ("U  (m/s)", "U (m/s)"),
        ("U (m/s)", "u"),
        ("/ring//BPM 7", "/ring//BPM 7"),
        ("x/mm", "x"),
        ('"a, b"', "a, b"),
        ("Température", "Temp?rature"),
        ("Other", "column3"),
    ],
)
def test_any_title_picks_its_column(tmp_path, title, dataset):
    text = f"Time,Other,{title}\n" + rows("{t:.9e},0.5,{v}")
    np.testing.assert_array_equal(read(tmp_path, text, "cp1252", dataset)[0], VOLTS)


def test_blocks_join_up(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_BLOCK_CHARACTERS", 1000)
    np.testing.assert_array_equal(read(tmp_path, CLEAN + "\nEnd\n")[0], VOLTS)
    with pytest.raises(InputError, match="line 401"):
        read(tmp_path, with_line(CLEAN, 400, "overload"))


def test_columns_are_offered_by_title(tmp_path):
    text = "Time (s),CH1 (V),CH2 (V)\n" + rows("{t:.9e},0.5,{v}")
    with pytest.raises(InputError, match=r"--dataset NAME: CH1 \(V\).*, CH2 \(V\)"):
        read(tmp_path, text)
    np.testing.assert_array_equal(read(tmp_path, text, dataset="ch2")[0], VOLTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_line(CLEAN, 200, "1e-6,0.12.3"), "line 201, '1e-6,0.12.3'"),
        (with_line(CLEAN, 200, "1e-6,0,123"), "line 201"),
        (with_line(CLEAN, 3, "-6.125e-06,(0.5)"), "line 4"),
        ("turn\n" + rows("{i}"), "no array of samples"),
        (with_line(CLEAN, 200, ""), "have gaps"),
        (HEADER + rows("{t:.6f},{v}"), "too few digits"),
        ("Time (мкс),CH1\n" + rows("{us:.4f},{v}"), "unknown unit"),
        ("Time [1e-6 s],CH1\n" + rows("{us:.4f},{v}"), "unknown unit"),
        ("turn,x\n" + rows("{i},{v}"), "--sample-rate"),
        ("Dear colleague,\nhere is the data.\n", "no column of plain numbers"),
        (HEADER, "no column of plain numbers"),
        (HEADER + rows("{t:.9e} s,{v}"), "column 1 is not read, as '.* s' is no plain number"),
        (HEADER + rows("{t:.9e},{v} V"), "column 2 is not read, as '.* V' is no plain number"),
        (HEADER + rows("{t:.9e},"), "only column with values is the clock, Time"),
        ('{"samples": "none"}', "it is JSON"),
        ("A long header.\n" * 300 + "\x01\x02\x03\n" * 300, "goes on in binary"),
    ],
    ids=[
        "text",
        "extra cell",
        "early",
        "no signal",
        "lost row",
        "coarse times",
        "unit in another script",
        "unit with a factor",
        "counter",
        "prose",
        "header only",
        "unit in each time",
        "unit in each sample",
        "empty column",
        "JSON",
        "binary body",
    ],
)
def test_cause_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
