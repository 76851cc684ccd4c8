# Complex samples from a down-converter, a spectrum analyser or a software-defined radio.
#
#   schottky-tune replay band.cf32 --config config/iq.yaml --out results.csv
version: 1

acquisition:
  sample_rate: 4e6           # complex samples per second
  center_frequency: 36.25e6  # the analogue frequency of their 0 Hz
  frame_length: 4096
  f_rev: 5e6
  band: 35e6:37.5e6          # leave out the edges, where the filter rolls off
  notches: [36.25e6]         # the local oscillator leaks through here
