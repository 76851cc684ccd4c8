"""Formats that are recognised but not read, each with the way to one that is."""

import re
from pathlib import Path
from typing import NamedTuple


class _Format(NamedTuple):
    start: bytes
    """A pattern for the file's first bytes."""
    what: str
    remedy: str


_UNPACK = "unpack it first"
_SCOPE = "have the oscilloscope, or its maker's program, save it as CSV"
_NUMPY = "and write the samples with numpy.save"
_SIGNAL_VU = "open it in SignalVu-PC, and save the acquisition as TIQ"
_FORMATS = (
    _Format(rb"\x1f\x8b\x08", "compressed with gzip", _UNPACK),
    _Format(rb"BZh\d1AY", "compressed with bzip2", _UNPACK),
    _Format(rb"\xfd7zXZ", "compressed with xz", _UNPACK),
    _Format(rb"\x28\xb5\x2f\xfd", "compressed with zstd", _UNPACK),
    _Format(rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    _Format(rb"Rar!\x1a", "a RAR archive", _UNPACK),
    _Format(rb"\xd0\xcf\x11\xe0", "an Excel or other Office file", "save it as CSV"),
    _Format(rb"..:WFM#", "a Tektronix WFM waveform", _SCOPE),
    _Format(rb":WFMP(RE)?:|:WFMO(UTPRE)?:", "a Tektronix ISF waveform", _SCOPE),
    _Format(rb"RSASIQHT", "a Tektronix SIQ stream", _SIGNAL_VU),
    _Format(rb"Tektronix RSA\d+ Data File", "a Tektronix R3F stream", _SIGNAL_VU),
    _Format(rb"(#\d+)?WAVEDESC", "a LeCroy TRC waveform", _SCOPE),
    _Format(rb"AG\d\d.{0,16}\0", "a Keysight or Agilent BIN waveform", _SCOPE),
    _Format(rb"RG\d\d.{0,16}\0|\xa5\xa5.\0|\x01\xff\xff\xff", "a Rigol waveform", _SCOPE),
    _Format(rb"\{TYPE: ?SM", "a Rohde & Schwarz WV waveform", "convert it to iq.tar: RsWaveform"),
    _Format(rb"TDSh", "the index of a TDMS file", "replay the .tdms file beside it"),
    _Format(rb"BLUE(EEEI|IEEE)", "a MIDAS BLUE file", "convert it to SigMF"),
    _Format(rb"root\0", "a ROOT file", f"read it with uproot, {_NUMPY}"),
    _Format(rb"PAR1", "a Parquet table", f"read it with pandas.read_parquet, {_NUMPY}"),
    _Format(rb"ARROW1|FEA1", "an Arrow table", f"read it with pandas.read_feather, {_NUMPY}"),
    _Format(rb"SIMPLE  =", "a FITS file", f"read it with astropy, {_NUMPY}"),
    _Format(rb"SQLite format", "an SQLite database", "export the table as CSV"),
    _Format(rb"CDF[\x01\x02\x05]", "classic netCDF", "convert it: nccopy -k nc4 OLD NEW"),
    _Format(rb"\x0e\x03\x13\x01", "HDF4", "convert it: h4toh5 OLD NEW"),
    _Format(rb"Octave-1-[LB]", "in Octave's binary format", "save it again with save -v7"),
    _Format(
        rb"\x80[\x04\x05]\x95|\x80[\x02\x03](c\w|[}\]]q)",
        "a Python pickle, which is never loaded",
        f"open it yourself if you trust it, {_NUMPY}",
    ),
    _Format(rb"fLaC", "FLAC audio", "convert it: sox OLD NEW.wav"),
    _Format(rb"OggS|ID3[\x02-\x04]", "Ogg or MP3 audio", "convert it: sox OLD NEW.wav"),
    _Format(rb"FORM....AIF|riff\x2e\x91", "AIFF or Wave64 audio", "convert it: sox OLD NEW.wav"),
    _Format(rb"\x89PNG|\xff\xd8\xff[\xe0\xe1]|GIF8[79]a", "a picture", "save the samples instead"),
    _Format(rb"%PDF-", "a PDF document", "save the samples instead"),
    _Format(
        rb"<.*<RS_IQ_TAR_FileFormat",
        "the description from an iq.tar archive",
        "replay the archive itself",
    ),
)
_BY_SUFFIX = {
    ".iqt": f"a Tektronix IQT file; read it with iqtools, {_NUMPY}",
    ".psdata": "a PicoScope file; have PicoScope save it as MATLAB or CSV",
    ".iqw": "a Rohde & Schwarz IQW file, which states neither rate nor order; save it as iq.tar",
    ".wfm": f"an oscilloscope's own waveform file; {_SCOPE}",
}


def describe_foreign(path: Path, head: bytes, is_text: bool) -> str | None:
    """What the file is, and how to convert it."""
    for start, what, remedy in _FORMATS:
        if re.match(start, head, re.DOTALL):
            return f"{what}; {remedy}"
    return None if is_text else _BY_SUFFIX.get(path.suffix.lower())
