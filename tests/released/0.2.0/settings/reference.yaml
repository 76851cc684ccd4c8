# One difference signal from a resonant Schottky pickup, sampled in the fifth Nyquist zone.
# This is the set-up of the demo and of the benchmark. docs/settings.md lists every key.
#
#   schottky-tune serve --config config/reference.yaml
version: 1

acquisition:
  sample_rate: 16e6      # Hz
  frame_length: 16384    # samples, so one tune every 1.024 ms
  f_rev: 5e6             # Hz; the FREV PV changes it while running
  band: 35e6:37.5e6      # the analogue band; it must lie within one Nyquist zone
  # tune_range: 0.25:0.35  # search only here, for instance to leave out the other plane

estimation:
  estimator: bayes
  # cross_check: classical  # the quality is WEAK where the two disagree

machine:                 # a folded tune of 0.32 is published on TUNE_FULL as 1.68
  integer_tune: 1
  upper_half: true
  # circumference: 24.6      # metres; with the next two and both sidebands, for Q' and dp/p
  # gamma_transition: 1.775
  # chromaticity: -1.5       # as expected; it only picks one of two solutions

ioc:
  prefix: "SCHOTTKY:"    # the quotes are needed, because it ends in a colon
  sample_type: int16
  # cycle_pv: "TIMING:CYCLE"        # each update begins a machine cycle
  # cycle_type_pv: "TIMING:ENERGY"  # only like cycles are averaged
  # gate_pv: "TIMING:BEAM"          # not 0 while beam is expected
