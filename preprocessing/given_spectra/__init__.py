"""Frames that are spectra already: from an analyser, an FPGA or an archive."""
