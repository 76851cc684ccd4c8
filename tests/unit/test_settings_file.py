"""Settings files: what people write works, and each mistake is named."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schottky_tune import InputError
from schottky_tune.settings import load_settings
from schottky_tune.simulated import load_simulation

CLEAN = """\
version: 1
acquisition:  # réglages
  sample_rate: 16e6
  frame_length: 1e4
  f_rev: 5_000_000
  band: [35e6, 37.5E+6]
  tune_range: 0:0.4
  plane: y
machine:
  integer_tune: 010
  upper_half: yes
ioc:
  prefix: NO
simulation:
"""


def load(folder, text, encoding="utf-8", **overrides):
    (folder / "ring.yaml").write_bytes(text.encode(encoding))
    return load_settings(folder / "ring.yaml", overrides)


def test_values_that_yaml_1_1_misreads(tmp_path):
    loaded = load(tmp_path, CLEAN)
    acquisition = loaded.acquisition
    assert (acquisition.sample_rate, acquisition.frame_length) == (16e6, 10_000)
    assert (acquisition.f_rev, acquisition.band) == (5e6, (35e6, 37.5e6))
    assert acquisition.tune_range == (0, 0.4)
    assert (loaded.machine.integer_tune, loaded.machine.upper_half) == (10, True)
    assert loaded.ioc.prefix == "NO"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\t\n\n"])
def test_as_people_save_it(tmp_path, encoding, line_end):
    assert load(tmp_path, CLEAN.replace("\n", line_end), encoding) == load(tmp_path, CLEAN)


def test_block_copied_with_its_fence(tmp_path):
    assert load(tmp_path, f"```yaml\n{CLEAN}```\n") == load(tmp_path, CLEAN)


def test_override_wins_unless_it_is_none(tmp_path):
    loaded = load(tmp_path, CLEAN, tune_range="0.2:0.3", plane=None, estimator="deep")
    assert (loaded.acquisition.tune_range, loaded.acquisition.plane) == ((0.2, 0.3), "y")
    assert loaded.estimation.estimator == "deep"


def test_path_is_relative_to_the_file_but_an_override_is_not(tmp_path):
    text = "estimation: {weights: a.safetensors}"
    assert load(tmp_path, text).estimation.weights == tmp_path / "a.safetensors"
    assert load(tmp_path, text, weights="b").estimation.weights == Path("b")


def test_reference_setup_stands_in_only_for_no_setup_at_all(tmp_path):
    assert load(tmp_path, "# nothing", frame_length=4096).acquisition.band == (35e6, 37.5e6)
    with pytest.raises(InputError, match="--f-rev"):
        load(tmp_path, "# nothing", sample_rate=20e6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("acquisition: {sampel_rate: 1}", r"ring.yaml: acquisition.sampel_rate .* sample_rate\?"),
        ("sample-rate: 1", "sample_rate, indented under acquisition"),
        ("simulation: {faults: {gaps: [{begin: 1}]}}", "simulation.faults.gaps.begin is not"),
        (CLEAN + "machine: {}", "line 15: machine is already set on line 9"),
        (CLEAN.replace("37.5E", "41E"), "spans two Nyquist zones"),
        (CLEAN.replace("16e6", "16 MHz"), "sample_rate: must be a valid number, but is '16 MHz'"),
        (CLEAN.replace("16e6", "-1"), "sample_rate: must be greater than 0"),
        (CLEAN.replace("NO", "RING:"), "line 13: .* needs quotes"),
        (CLEAN.replace("  plane", "\tplane"), "line 8: .* not tabs"),
        ("version: 2\nnew_key: 1", "settings version 2"),
        ("\n", "is empty"),
        ("acquisition: 5", "acquisition must hold"),
        ("sample_rate=16e6", "must hold `key: value`"),
        ("version: 1\n---\nversion: 1", "2 YAML documents"),
        ("ioc: !!python/object/apply:os.getcwd []", "line 1"),
        ("- " * 2000, "not a YAML text file"),
    ],
    ids=lambda value: value[-20:],
)
def test_mistake_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_value_in_an_unknown_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load(tmp_path, "ioc: {state_dir: état}", "cp1252")


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 9), st.text(" \n\t:-[]{}&*!?,.0e'~é\0", max_size=4)
)
def test_any_slip_gives_settings_or_one_line(tmp_path_factory, at, removed, typed):
    try:
        loaded = load(tmp_path_factory.getbasetemp(), CLEAN[:at] + typed + CLEAN[at + removed :])
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert loaded.acquisition.rate_hz > 0


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    st.integers(0, 500),
    st.integers(0, 500),
    st.binary(max_size=3),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_cut_or_altered_bytes_give_settings_or_one_line(tmp_path_factory, end, at, put, encoding):
    content = CLEAN.encode(encoding)[:end]
    path = tmp_path_factory.getbasetemp() / "altered.yaml"
    path.write_bytes(content[:at] + put + content[at + len(put) :])
    try:
        assert load_settings(path).acquisition.rate_hz > 0
    except InputError as error:
        assert str(error).isprintable()


def test_simulated_digitiser_follows_the_acquisition():
    given_ = {"sample_rate": 20e6, "f_rev": 3e6, "channels": 4, "plane": "y"}
    scene = load_simulation(None, given_).simulation
    assert (scene.band_hz, scene.beam.f_rev) == ((0, 10e6), 3e6)
    assert (scene.digitiser.channels, scene.pickup.plane) == (4, "y")
    assert load_simulation(None, {"beam": {"f_rev": 5.1e6}}).acquisition.f_rev == 5.1e6
