"""The exported files are current, well formed, and keep a user's text as text."""

import io
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.console import Console

from estimators.quality import CHECKS
from estimators.reading import Quality, Reading
from ioc.export import Site, exported_files
from ioc.pv_table import pv_table
from ioc.settings import IocSettings
from preprocessing.errors import InputError
from preprocessing.settings import Acquisition
from schottky_tune.cli import main
from schottky_tune.demo.view import Point, screen

ROOT = Path(__file__).resolve().parents[2]
DISPLAYS = ("operator.bob", "cycle.bob", "averages.bob", "ripple.bob", "input.bob", "expert.bob")

# Versions and property names as the widget classes of Phoebus's display model define them.
COMMON = "name x y width height visible rules scripts actions"
LETTERS = "font foreground_color background_color"
PLACED = "transparent horizontal_alignment vertical_alignment"
PV = "pv_name border_alarm_sensitive"
PLOT = "show_toolbar show_legend y_axes traces"
PHOEBUS = {
    "label": ("2.0.0", f"text {LETTERS} {PLACED}"),
    "textupdate": ("2.0.0", f"{PV} {LETTERS} {PLACED} format precision show_units"),
    "textentry": ("3.0.0", f"{PV} {LETTERS} format precision show_units"),
    "combo": ("2.0.0", f"{PV} {LETTERS} items_from_pv show_confirm_dialog confirm_message"),
    "multi_state_led": (
        "2.0.0",
        f"{PV} square states fallback_label fallback_color font foreground_color line_color",
    ),
    "action_button": ("3.0.0", f"pv_name text {LETTERS} show_confirm_dialog confirm_message"),
    "stripchart": ("2.1.0", f"{PLOT} start label_font scale_font show_grid"),
    "embedded": ("2.0.0", "file"),
    "xyplot": ("3.0.0", f"{PLOT} x_axis background_color"),
    "image": (
        "2.0.0",
        f"{PV} color_map color_bar x_axis y_axis data_width data_height autoscale minimum maximum",
    ),
}
AXIS = "title autoscale log_scale minimum maximum show_grid visible color"
TRACE = "name x_pv y_pv axis trace_type color line_width point_size point_type visible"


def export(folder, *options):
    assert main(["export", "--out", str(folder), *options]) == 0
    return {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir()}


def tags(element):
    return {child.tag for child in element}


def test_the_checkout_holds_the_default_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["export"]) == 0
    fresh, kept = ({p.name: p.read_bytes() for p in (f / "db").iterdir()} for f in (tmp_path, ROOT))
    advice = "run: schottky-tune export && cp db/pvs.md docs"
    assert fresh == kept, advice
    assert fresh["pvs.md"] == (ROOT / "docs/pvs.md").read_bytes(), advice


def test_every_file_follows_the_prefix_and_the_settings(tmp_path):
    options = ("--prefix", "SR-BI{Q:H}", "--frame-length", "8192", "--tune-range", "0.2:0.4")
    files = export(tmp_path, *options, "--set", "ioc.sample_type=int16")
    for name, text in files.items():
        assert ("$(P)" if name in DISPLAYS else "SR-BI{Q:H}") in text
        assert "SCHOTTKY:" not in text
    assert "8192 × SHORT" in files["pvs.md"]
    axis = ElementTree.fromstring(files["operator.bob"]).find(".//x_axis")
    assert (axis.findtext("minimum"), axis.findtext("maximum")) == ("0.2", "0.4")


@pytest.mark.parametrize("name", [*DISPLAYS, "schottky-tune.bob"])
def test_displays_use_only_what_phoebus_defines(name):
    display = ElementTree.parse(ROOT / "db" / name).getroot()
    assert display.attrib == {"version": "2.0.0"}
    for widget in display.iter("widget"):
        version, properties = PHOEBUS[widget.get("type")]
        known = set(f"{COMMON} {properties}".split())
        assert widget.get("version") == version
        assert tags(widget) | {rule.get("prop_id") for rule in widget.iter("rule")} <= known
        for axis in (*widget.iter("x_axis"), *widget.iter("y_axis")):
            assert tags(axis) <= set(AXIS.split())
        for trace in widget.iter("trace"):
            assert tags(trace) <= set(TRACE.split())
    linked = {link.text for link in display.iter("file")}
    assert linked == (set(DISPLAYS) - {name} if name in DISPLAYS else {"operator.bob"})


def test_the_operator_display_is_slow_and_its_history_keeps_every_dropout():
    display = ElementTree.parse(ROOT / "db/operator.bob")
    names = {node.text for node in display.iter() if node.tag in ("pv_name", "y_pv")}
    records = {name.removeprefix("ca://$(P)").partition(".")[0] for name in names if "$(P)" in name}
    assert not [name for name in records if pv_table()[name].update == "frame"]
    traces = display.iterfind("widget[@type='stripchart']//y_pv")
    assert "ca://$(P)QUALITY_SLOW" in [trace.text for trace in traces]


def test_the_expert_display_has_every_setting():
    shown = {node.text for node in ElementTree.parse(ROOT / "db/expert.bob").iter("pv_name")}
    assert {f"ca://$(P){pv.name}" for pv in pv_table().values() if pv.access == "settings"} <= shown


def test_the_operator_display_has_each_reasons_words():
    shown = {}
    for rule in ElementTree.parse(ROOT / "db/operator.bob").iter("rule"):
        if rule.findtext("pv_name") == "ca://$(P)REASON_SLOW":
            for case in rule.iter("exp"):
                shown.setdefault(case.get("bool_exp"), []).append(case.findtext("value"))
    assert shown == {
        f'pvStr0 == "{check.reason}"': [
            words.replace("`", "") for words in (check.meaning, check.remedy)
        ]
        for check in CHECKS
    }


@pytest.fixture(scope="module", params=["x", "both"])
def displays(request):
    acquisition = Acquisition(turn_by_turn=True, channels=2, plane=request.param)
    files = exported_files(Site(pv_table(acquisition), "A:", "Tune", (0.0, 0.5)))
    names = {*DISPLAYS, "averages-y.bob"} & files.keys()
    return {name: ElementTree.fromstring(files[name]) for name in names}


def box_of(widget):
    return [int(widget.findtext(key)) for key in ("x", "y", "width", "height")]


def test_every_display_fits_a_console(displays):
    for display in displays.values():
        width, height = int(display.findtext("width")), int(display.findtext("height"))
        assert width <= 1900
        assert height <= 1080 - 200  # Phoebus's bars, and the desktop's
        for x, y, box_width, box_height in map(box_of, display.iter("widget")):
            assert x + box_width <= width
            assert y + box_height <= height


def test_a_stopped_heartbeat_covers_every_value(displays):
    for display in displays.values():
        *others, cover = display.iter("widget")  # the last is on top
        assert cover.findtext("scripts/script/pv_name") == "ca://$(P)HEARTBEAT"
        assert cover.findtext("transparent") == "false"
        left, top, width, height = box_of(cover)
        showing = [
            w for w in others if any(node.tag.endswith(("pv_name", "_pv")) for node in w.iter())
        ]
        assert showing
        for x, y, box_width, box_height in map(box_of, showing):
            assert left <= x <= left + width - box_width
            assert top <= y <= top + height - box_height


def test_the_lamp_has_each_qualitys_word_and_needs_no_script(displays):
    lamps = displays["operator.bob"].findall("widget[@type='multi_state_led']")
    assert lamps
    for lamp in lamps:
        assert not tags(lamp) & {"rules", "scripts"}
        states = {int(s.findtext("value")): s.findtext("label") for s in lamp.iter("state")}
        assert states == {quality.value: quality.name for quality in Quality}
        ok, *others = (tuple(s.find("color/color").attrib.values()) for s in lamp.iter("state"))
        assert ok not in others


def test_changing_the_estimator_asks_first_and_lists_keep_their_digits(displays):
    for name in ("operator.bob", "expert.bob"):
        menu = displays[name].find("widget[name='ESTIMATOR']")
        assert menu.findtext("show_confirm_dialog") == "true"
    assert displays["expert.bob"].findtext("widget[name='TUNE_RANGE']/precision") == "4"


def test_the_demo_gives_each_reason_in_the_tables_words():
    for check in CHECKS:
        console = Console(file=io.StringIO(), width=200)
        point = Point(0.0, 0.3, Reading(0.3, 1e-3, check.quality, reason=check.reason), 0.5)
        console.print(screen([point], "P:", 200, 24))
        assert check.meaning.replace("`", "") in console.file.getvalue()


def test_every_alarming_state_has_guidance():
    config = ElementTree.parse(ROOT / "db/alarms.xml").getroot()
    advice = {
        pv.get("name"): {g.findtext("title"): g.findtext("details") for g in pv.iter("guidance")}
        for pv in config.iterfind("component/pv")
    }
    assert list(advice["SCHOTTKY:QUALITY_SLOW"]) == [quality.name for quality in Quality][1:]
    assert list(advice["SCHOTTKY:SOURCE"]) == ["disconnected"]
    assert all(details for titles in advice.values() for details in titles.values())


def test_the_request_is_what_the_appliance_takes():
    request = json.loads((ROOT / "db/archive.json").read_text())
    for entry in request:
        assert entry["samplingmethod"] == "MONITOR"
        assert isinstance(entry["samplingperiod"], str)  # it casts the value to a string
        assert float(entry["samplingperiod"]) >= 0.1
        assert pv_table()[entry["pv"].removeprefix("SCHOTTKY:")].update != "frame"
    wanted = {"TUNE_SLOW", "BLOCK_TUNE", "REASON_SLOW", "FREV_SLOW", "TUNE_FULL_SLOW", "DROPPED"}
    assert wanted <= {entry["pv"].removeprefix("SCHOTTKY:") for entry in request}
    # The appliance's buffer is sized by the sampling period, and its writer may be late.
    assert IocSettings().slow_period >= 1.2 * float(pv_table()["TUNE_SLOW"].archive_period_s)


@pytest.mark.parametrize(
    ("option", "text", "named"),
    [
        *(("--prefix", f"A{c}B:", repr(c[0])) for c in (*"\"'&<> \\", "$(X)")),
        ("--description", "Ring $(P)", "'$'"),
        ("--description", "two\nlines", r"'\n'"),
        ("--description", "not UTF-8 \udcff", r"'\udcff'"),
        ("--description", " ", "1 to 50"),
        ("--description", "x" * 51, "1 to 50"),
    ],
)
def test_unfit_text_is_refused_by_name(tmp_path, capsys, option, text, named):
    assert main(["export", "--out", str(tmp_path), option, text]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert option.removeprefix("--") in line
    assert named in line
    assert not any(tmp_path.iterdir())


def test_markup_in_a_description_stays_text(tmp_path):
    description = """H & V <b>"Q'</b> ]]> --> &amp; é"""
    files = export(tmp_path, "--description", description)
    for name in (*DISPLAYS, "alarms.xml"):
        root = ElementTree.fromstring(files[name])
        assert any(description in text for text in root.itertext())
        assert root.find(".//b") is None


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.text("<>&\"'/\\!-]{}()$=; aé\t", min_size=1, max_size=20))
def test_no_description_changes_the_structure_of_a_file(description):
    def structure(text):
        files = exported_files(Site(pv_table(), "A:", text, (0.0, 0.5)))
        return [
            [node.tag for node in ElementTree.fromstring(content).iter()]
            if content.startswith("<?xml")
            else content
            for content in files.values()
        ]

    if re.search(r"[$\t]|^ *$", description):
        with pytest.raises(InputError, match="description"):
            structure(description)
    else:
        assert structure(description) == structure("Plain")


def test_a_file_in_the_way_is_left_alone(tmp_path, capsys):
    (tmp_path / "db").write_text("mine")
    assert main(["export", "--out", str(tmp_path / "db")]) == 2
    assert "not a folder" in capsys.readouterr().err
    assert (tmp_path / "db").read_text() == "mine"


def test_a_blocks_tunes_are_plotted_against_their_frames_and_not_over_its_padding(displays):
    traces = displays["ripple.bob"].findall("widget[name='Tunes']/traces/trace")
    assert {trace.findtext("x_pv") for trace in traces} == {"ca://$(P)BLOCK_FRAME"}
