version: 1
acquisition:
  sample_rate: 16000000.0
  frame_length: 16384
  frame_period: null
  f_rev: 5000000.0
  f_rev_range: null
  band:
  - 35000000.0
  - 37500000.0
  center_frequency: null
  turn_by_turn: false
  channels: 1
  plane: x
  clip_level: null
  segment_length: null
  grid_bins: 1024
  tune_range:
  - 0.0
  - 0.5
  tune_range_y:
  - 0.0
  - 0.5
  low_tune_mask: 0.03
  flatten_floor: true
  remove_lines: true
  notches: []
  notch_width: null
  exciter_band: null
  exciter_tunes: null
  reference_spectrum: null
estimation:
  estimator: bayes
  cross_check: null
  max_sigma: 0.0018
  max_step: 0.02
  average_time: 0.1
  device: auto
  network: compact
  weights: null
machine:
  integer_tune: 1
  upper_half: true
  resonance: null
  integer_tune_y: 0
  upper_half_y: false
  resonance_y: null
  circumference: null
  gamma_transition: null
  chromaticity: null
ioc:
  prefix: 'SCHOTTKY:'
  sample_type: int16
  pva: false
  source_pv: null
  f_rev_pv: null
  source_timestamps: true
  frame_stamp: null
  f_rev_delay: 0.0
  f_rev_wait: 0.025
  f_rev_max_age: null
  cycle_pv: null
  cycle_value: null
  cycle_type_pv: null
  cycle_points: 16384
  cycle_average: 20
  cycle_tolerance: 1.5
  gate_pv: null
  gate_timeout: 0.3
  stale_timeout: 0.5
  max_age: 0.1
  max_wait: 0.012
  hold_last_good: true
  slow_period: 0.125
  frame_writers: null
  setting_writers: null
  state_dir: null
  capture_frames: 0
  reference_frames: 256
simulation:
  digitiser:
    sample_rate: 16000000.0
    frame_length: 16384
    frame_period: null
    band:
    - 35000000.0
    - 37500000.0
    center_frequency: null
    turn_by_turn: false
    channels: 1
    sample_type: float32
    noise_rms: null
    offset: 0.0
  beam:
    present: true
    f_rev: 5000000.0
    snr_db: -10.0
    width: 0.002
    lower_width: null
    synchrotron_tune: null
    steady_centre: false
    harmonics_db: []
    harmonic_width: 0.0
    other_tune: 0.4
    other_db: 0.0
    coupling_db: null
  trajectory:
    shape: medium
    tune: 0.3
    step: null
    jitter: 0.001
    spread: 0.15
    end_tune: 0.33
    ramp_frames: 1000
    values: []
    jumps: []
  faults:
    gaps:
    - start: 150
      frames: 50
      jump: 0.025
    lines:
    - frequency: 36200000.0
      level_db: 30.0
      relative_to: floor
      drift: 0.0
      width: 0.0
      flicker_db: 0.0
      mode: sum
    floor_db: []
  pickup:
    plane: x
    gain_error: 0.0
    dead: []
    unplugged: []
    clipped: []
  ramp:
    f_rev_end: 5100000.0
    start: 0
    frames: 100
  cycle:
    extraction_frames: 300
    extraction_shift: 0.01
    pause_frames: 20
  tracked: null
