"""What each scenario does, as the report prints it above the scenario's tables."""

DESCRIPTIONS = {
    "main": """
The reference signal, with three trajectories at each SNR. The tune is 0.3 plus two sinusoids with
random phases, and its mean step per frame is 0.6e-3 (slow), 1.6e-3 (medium) or 2.5e-3 (fast).
`cnn-kf` sees only the first 15 % of each sequence, and `curve-fit` and `nafflib` 10 %.

| Column | What it is |
|---|---|
| `bayes-smoothed` | `bayes` with the smoother of `replay --smooth` |
| `oracle` | A grid filter over tune and velocity, told the true width, SNR and floor. A yardstick, not a bound |
| `classical-welch` | `classical` on the paper's input: a Hann Welch PSD of 4,096 points, with no floor or line removal |
| `peak`, `curve-fit`, `centroid` | The paper's single-frame baselines on that input, after a smoother as wide as the sideband |
| `t-pd` | A reconstruction of temporal peak detection on that input, scored at its best delay of up to 6 frames |
| `cnn-kf`, `cnn-alone` | A reconstruction of the regression CNN, with and without its Kalman filter; needs torch |
| `nafflib` | NAFF on the band-filtered frame. It is made for coherent lines, which a Schottky sideband is not |
""",
    "low-snr": "The main grid at −25 dB. A few lost stretches decide each mean error.",
    "high-snr": "The main grid from +5 to +20 dB.",
    "static": """
A new random tune in each frame, and the whole chain reset before it. The last row is an arithmetic
mean, like the paper's.
""",
    "beam-loss": """
150 frames of beam, 50 without, and 150 at a tune that has jumped by 0.005, 0.025, 0.1 or 0.4: 120
sequences from −20 to −10 dB, and three each at 0 and +20 dB. The first frame without beam is frame 1.
The frames to re-lock run from the beam's return to the first of 10 in a row without a miss.
""",
    "paper-beam-loss": "As `beam-loss`, with two sequences in a cell.",
    "paper-lines": "The fixed and the drifting tones of `lines`.",
    "noise": "The reference set-up without beam.",
    "lines": """
Three tones, each with one to two times the sideband's whole power, from −20 to 0 dB. They stand still
beside a flat top, drift across the sideband at 0.4 to 1.8 MHz/s, or stand still while f_rev ramps from
4 to 7.5 MHz. They flicker by 3 dB.
""",
    "broad-lines": """
Bands of noise of 1 kHz RMS, which the front end cannot remove, at −15, −5 and +5 dB. The standing one
has twice the sideband's power. Two drift across the band at +2.5 and −4 MHz/s, with twice and once that
power. The weak one has a quarter of it, and stays while the beam is lost for 150 frames.
""",
    "widths": "Widths are RMS, in tune, from −15 to 0 dB.",
    "beams": "Qs is the synchrotron tune, which spaces a bunch's satellites.",
    "floors": "The floor slopes across the band. Harmonics are in dB over the floor.",
    "cycle": """
The whole cycle is injection at 4 MHz, a ramp to 7.5 MHz in 0.35 s, extraction towards the third
integer, and a pause, seen in a band 3 MHz wide.
""",
    "tracked": """
Every named scene of tracked particles at 0, −10 and −20 dB, for 300 to 400 frames, and twelve random
rings of 150 frames. Some beams are also read with only one sideband in the band, with an f_rev that is
off by a stated share, or with only the sideband under a named exciter. Each beam is read under two draws
of the noise, and scenes with limits of their own have two beams.
""",
    "ramps": "A bunch between 4 and 7.5 MHz in 350 frames, at 0, −10 and −20 dB.",
    "stacks": """
Cycles of 300 frames, with the bins and the frame period of the reference set-up. In two rows the tune of
the newest cycles has moved, and a point that is `OK` must be at the new tune.
""",
    "ripple": """
The mains wander by 0.05 Hz, and the tune drifts by 0.01. The steady beam at −10 dB has lines of 0.2e-3
from 50 to 600 Hz. The others have 0.66e-3 from 50 to 350 Hz, and 1e-3 at 600 Hz. A false line stands
5 sigma high where there is none.
""",
    "shapes": """
Each effect with random parameters, in four random rings of 160 frames at each of 0, −10 and −20 dB. Half
of the rings have one sideband in the band, and half of the exciters are named. An interval of the
averages has 80 frames. Q' is wrong if it is valid and over 4 sigma off.
""",
    "averages": """
Tracked beams, with the ring's settings given and its true chromaticity as the expected one. The first
eight rows, which the limits judge, have ten intervals on two beams. The other named scenes have four,
and each of 24 random rings with both sidebands in the band has three. Errors are those of valid values.
""",
    "averages-faint": "The reference signal at a constant tune, for 200, 80 and 30 intervals.",
    "averages-noise": """
Each row has 200 intervals of 0.1 s and three of 2 s. A tone's level is over the noise in one bin.
""",
    "electrodes": """
32,768 samples at 29.75 MHz, f_rev 6.02 MHz and a band of 30 to 44.5 MHz, which holds three harmonics.
The electrodes have 5 % gain errors, common-mode lines 30 dB above the sideband and `--f-rev auto`, from
−20 to 0 dB. The clean channel has none of these faults, and is told f_rev.
""",
    "grid-size": "The medium trajectory, from −15 to 0 dB.",
    "resolution": "The resolution is 16 MHz ÷ the frame length, with the same step of the tune per frame.",
    "classical-ablation": "The main grid, without the moving average or without its shift.",
    "deep-ablation": """
The paper's network with the tracker, alone, with a Kalman filter, and with a tracker of the tune only.
""",
    "lhc": """
Both planes of the public LHC data, in frames of 2,048 turns, with the tune range 0.2:0.4. The tunes,
0.2800 and 0.3100, are coherent lines and not Schottky sidebands.
""",
    "lhc-agreement": """
The paper's table for a beam of unknown tune, in frames of 1,024 turns, after the first four. The
consensus is the median of `paper-net`, `classical` and `cnn-kf`. The first two give a coherent line's
own frequency, as `bayes` and `deep` do, so on these data they agree by construction.
""",
    "speed": """
The whole chain in wall time, which needs an idle machine. On a shared host the figures vary by about
15 %. "Four electrodes" has the set-up of `electrodes`; "two signals" and "f_rev given" have the reference
set-up in each channel. Frames are simulated 100 at a time, which empties the processor's caches, so one
in 100 starts cold. The warm p99 leaves those out. FFTW is timed where pyFFTW is installed.
""",
    "realtime": """
Reference frames as int16, with the default settings, timed from the put to the result's monitor at a
client in another process, on loopback. The IOC shares the cores with every client.

| Scenario | What runs |
|---|---|
| `latency` | The IOC in turn with an echo, a pythonSoftIOC that takes the same frame and posts a count. Stock caproto also only counts |
| `sustained` | 1 kHz for 60 s |
| `overload` | The rate rises from 250 Hz in steps of 19 % until frames are shed. Then twice the last rate held, for 10 s |
| `planes` | Both planes at 1 kHz for 30 s, and then as in `overload`, from two signals and from four electrodes |
| `crowd` | 20 clients monitor 17 PVs each, 7 of them at the full rate. Another, which also monitors `RAW`, is suspended |
| `cycles` | 1 kHz, with a cycle every 3 s and a client of its curves |
| `everything` | Both planes at 1 kHz for 30 s in cycles of 1 s, with a client of their averages, stacks, ripple and waterfalls |
| `ramp` | The same for the machine of `config/medical-ring.yaml`, with a put to `FREV` before each frame |
| `pva` | 1 kHz for 15 s each: PV Access off; on; with a p4p client; with that client suspended; timed at a p4p client |
| `sources` | Frames from a monitored waveform or NTNDArray, 1 or 10 in a post. The rate rises in steps of 41 % until over 0.1 % are lost |
| `loop` | The example feedback at 20 Hz against a drift of 0.015 over 12 s, through beam loss, a stall and a restart |
| `spill` | The same at 5 Hz, on the tracked scene `rfko_noise` at −10 dB, whose tune drifts by ±3e-3 |
| `start` | From the launch of an IOC with no compiled kernels to its first result |
| `memory` | A million frames, offered at 1.25 kHz, with one display and one stalled client. It runs only when it is named |
""",
}
