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
        ("turn,x\n" + rows("{i},{v}"), "--sample-rate"),
        ("Dear colleague,\nhere is the data.\n", "no column of plain numbers"),
        (HEADER, "no column of plain numbers"),
    ],
    ids=[
        "text",
        "extra cell",
        "early",
        "no signal",
        "lost row",
        "coarse times",
        "counter",
        "prose",
        "header only",
    ],
)
def test_cause_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
