acquisition:
  f_rev: 1000000.0
  frame_length: 256
  grid_bins: 512
  sample_rate: 1000000.0
simulation:
  beam:
    snr_db: 10
    width: 0.005
  digitiser:
    sample_type: int16
  trajectory:
    shape: constant
    tune: 0.31
