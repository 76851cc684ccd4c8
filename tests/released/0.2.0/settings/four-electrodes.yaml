# The horizontal plane from four electrodes, with f_rev found in their sum. With `--plane both`,
# the same IOC measures the vertical plane too.
#
#   schottky-tune demo --config config/four-electrodes.yaml
version: 1

acquisition:
  sample_rate: 29.75e6
  frame_length: 32768    # per electrode; a frame holds a, b, c and d one after another
  channels: 4
  plane: x
  f_rev: auto
  f_rev_range: 4e6:7.5e6 # where f_rev can be, over the whole cycle
  band: 0:14.875e6

ioc:
  prefix: "RING:TUNE:H:"
  sample_type: int16
  capture_frames: 200    # CAPTURE then writes the last 200 frames to a file for `replay`
  # source_pv: RING:BPM7:WAVEFORM    # monitor the digitiser, in place of puts to RAW
  # setting_writers: [10.0.8.0/24]   # only the control room may change settings

simulation:              # read by `demo` and `simulate` only
  beam:
    f_rev: 6e6
    harmonics_db: [50]
  pickup:
    gain_error: 0.05
