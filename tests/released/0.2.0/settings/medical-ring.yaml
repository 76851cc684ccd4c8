# A compact proton synchrotron for therapy, like the paper's: 24.6 m, a ramp from 4 to 7.5 MHz, and
# slow extraction at the third integer. docs/walkthrough.md goes from a recording to this file.
#
#   schottky-tune serve --config config/medical-ring.yaml
version: 1

acquisition:
  sample_rate: 32e6
  frame_length: 32768    # one tune every 1.024 ms: 4,096 turns at injection
  band: 34e6:42e6        # wider than the highest f_rev, so it always holds both sidebands
  f_rev: 4e6             # until the RF system gives its own
  tune_range: 0.28:0.36  # leaves out the vertical tune

machine:                 # a folded tune of 0.32 is published on TUNE_FULL as 1.68
  integer_tune: 1
  upper_half: true
  circumference: 24.6
  gamma_transition: 1.775

ioc:
  prefix: "RING:TUNE:H:"
  sample_type: int16
  capture_frames: 1000   # CAPTURE then saves the last second for `replay`
  # On the machine, name its PVs and hosts:
  # source_pv: "RING:SCHOTTKY:H:WAVEFORM"
  # frame_stamp: start
  # f_rev_pv: "RING:RF:FREV"
  # cycle_pv: "RING:TIMING:CYCLE"
  # cycle_type_pv: "RING:TIMING:ENERGY"
  # gate_pv: "RING:TIMING:BEAM"
  # setting_writers: [10.0.8.0/24]

simulation:              # read by `demo` and `simulate` only
  beam: {snr_db: -15, other_tune: 0.41, coupling_db: 0}
  trajectory: {shape: constant, tune: 0.68}
  ramp: {start: 50, frames: 342, f_rev_end: 7.5e6}
  cycle: {extraction_frames: 200, extraction_shift: -0.01, pause_frames: 50}
