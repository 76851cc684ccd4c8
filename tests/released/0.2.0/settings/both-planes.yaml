# Both tunes in one IOC, from an x and a y difference signal. With `channels: 4`, from electrodes.
#
#   schottky-tune demo --config config/both-planes.yaml
version: 1

acquisition:
  sample_rate: 16.0e+6
  frame_length: 16384
  f_rev: 5.0e+6
  band: [35.0e+6, 37.5e+6]
  channels: 2
  plane: both
  tune_range: [0.2, 0.5]
  tune_range_y: [0.25, 0.5]

machine:
  integer_tune: 1
  upper_half: true
  integer_tune_y: 1

ioc:
  sample_type: int16

simulation:
  beam:
    other_tune: 0.4
    coupling_db: -10
