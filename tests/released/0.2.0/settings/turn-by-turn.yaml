# One position per turn from a beam position monitor. The tune may be a narrow, coherent line.
#
#   schottky-tune replay positions.npy --config config/turn-by-turn.yaml --out results.csv
version: 1

acquisition:
  turn_by_turn: true
  frame_length: 2048     # turns
  f_rev: 11245.5         # optional; without it, time is counted in turns
  tune_range: 0.2:0.4    # leaves out synchrotron motion and mains lines at low tune

machine:
  integer_tune: 62

simulation:              # read by `demo` and `simulate` only
  trajectory: {shape: constant, tune: 0.28}
  beam: {width: 0}
