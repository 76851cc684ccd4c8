<?xml version="1.0" encoding="UTF-8"?>
<!-- Written by `schottky-tune export`; a later export replaces this file. -->
<config name="SchottkyTune">
  <component name="Betatron tune (SCHOTTKY:)">
    <pv name="SCHOTTKY:QUALITY_SLOW">
      <description>Worst quality of the interval: Betatron tune</description>
      <enabled>true</enabled>
      <latching>false</latching>
      <annunciating>false</annunciating>
      <delay>10</delay>
      <filter>'SCHOTTKY:GATE' != 1</filter>
      <guidance>
        <title>WEAK</title>
        <details>Do not use the tune. REASON_SLOW says why:
FROZEN: The frame repeats an earlier one. Restart the digitiser, which is sending old buffers.
SOURCE_ALARM: The digitiser's, the revolution frequency's or the beam gate's PV is in alarm. Clear that alarm at its source.
F_REV_OLD: The given revolution frequency may not belong to this frame. Check the RF system's PV, and have it post with every frame of a ramp.
F_REV_MISMATCH: The harmonics or the sidebands contradict the given revolution frequency. Correct f_rev, or check the sample rate and the band. If a line misled it, notch that.
STALL: Frames have paused, and the track from before is not yet confirmed. Wait a few frames.
EXCITER: The peak may be the exciter's own, or a bunch's answer to it beside the tune. Let the exciter's band cover the tune, or choose a band that holds another sideband.
FOREIGN_POWER: The sidebands differ in power, and none of them is clearly the beam's alone. Name the exciter's band, or notch the interference.
OTHER_PLANE: The peak may be the other plane's tune, or is pulled by it. Check that this plane's sideband is in the band, and that the two tunes are apart.
SECOND_TUNE: Another peak is about as strong as this one. Set tune_range to leave the other out, or notch it.
INTERFERENCE: The peak stood beside the beam earlier, or has not a sideband's shape. Notch it or take a beam-off reference; if it is the beam, use RESET.
RESONATOR: The peak has no partner, and may be a resonant pickup's own noise. Take a beam-off reference, or widen the band to hold a second sideband.
CUT_OFF: The sideband is cut by the band, the tune range or 0.5. Widen the band or tune_range.
SATELLITE: It is not yet clear which of a bunch's satellites is the central one. Wait for more frames, or raise the signal.
FAINT: The last frames show the sideband too faintly. Raise the signal, or use longer frames.
SETTLING: The track is new, or has just jumped. Wait a few frames.
LOPSIDED: The sideband is lopsided, as beside an exciter or under strong space charge. Let the exciter's band cover the tune, or widen the band to hold both sidebands.
IMPRECISE: Sigma is over max_sigma. Raise the signal, use longer frames, or raise max_sigma.
MODEL_DISAGREES: The sideband model puts the tune elsewhere than this estimator does. Select bayes.
CROSS_CHECK: The cross-check estimator sees no sideband, or another tune. Look at the spectrum for a second peak.</details>
      </guidance>
      <guidance>
        <title>NO_SIGNAL</title>
        <details>Do not use the tune. REASON_SLOW says why:
OUTSIDE_GATE: The beam gate says that no beam is expected. None is needed; if there is beam, check the gate's PV.
NO_F_REV: The revolution frequency was not found in the signal. Give f_rev, or a narrow f_rev_range.
NO_SIDEBAND: No sideband is seen in the band and the tune range. If there is beam, check the band, f_rev and tune_range.</details>
      </guidance>
      <guidance>
        <title>BAD_FRAME</title>
        <details>Do not use the tune. REASON_SLOW says why:
BAD_SAMPLES: The frame has the wrong length, or is clipped, flat or not finite. Read the fault, and check the digitiser's gain, cables and frame length.
SOURCE_INVALID: The digitiser's PV marks the frame INVALID. Check the digitiser's IOC.
BAD_CLOCK: The frame's timestamp does not fit this host's clock. Synchronise both clocks, or turn source_timestamps off.
F_REV_INVALID: The revolution frequency is disconnected, INVALID or was refused. Check the RF system's PV, or write a good value to FREV.
FAILURE: The program failed on this frame. Save a capture, and report it with the fault.</details>
      </guidance>
      <guidance>
        <title>STALE</title>
        <details>Do not use the tune. REASON_SLOW says why:
STARTING: The IOC is compiling its kernels, as it does once after an installation. Wait about half a minute; STARTUP shows the progress.
NO_FRAMES: No result has come for stale_timeout. Check the digitiser, its trigger and the network.
TOO_OLD: The result came later than max_age after its frame. Lower the frame rate, or give the IOC a core of its own.</details>
      </guidance>
    </pv>
    <pv name="SCHOTTKY:SOURCE">
      <description>State of the input: Betatron tune</description>
      <enabled>true</enabled>
      <latching>false</latching>
      <annunciating>false</annunciating>
      <delay>10</delay>
      <guidance>
        <title>disconnected</title>
        <details>A monitored PV is not connected, or its IOC does not answer. Check that PV's IOC and the network. The connection comes back by itself.</details>
      </guidance>
    </pv>
    <pv name="SCHOTTKY:GATE">
      <description>Beam gate: Betatron tune</description>
      <enabled>true</enabled>
      <latching>false</latching>
      <annunciating>false</annunciating>
      <delay>0</delay>
      <guidance>
        <title>open, no beam</title>
        <details>The timing system expects beam, but no tune is seen. Check the injection. If there is beam, REASON_SLOW says why it is not measured.</details>
      </guidance>
      <guidance>
        <title>unknown</title>
        <details>The beam gate's PV is disconnected or INVALID, so no tune is OK. Check that PV's IOC and the network.</details>
      </guidance>
    </pv>
    <pv name="SCHOTTKY:CYCLE_STATE">
      <description>State of the cycles' timing: Betatron tune</description>
      <enabled>true</enabled>
      <latching>false</latching>
      <annunciating>false</annunciating>
      <delay>10</delay>
      <filter>'SCHOTTKY:GATE' != 1</filter>
      <guidance>
        <title>extra trigger</title>
        <details>A trigger came twice, or in the middle of a cycle. Check the timing PV. If it is a pulse, set cycle_value to its high value.</details>
      </guidance>
      <guidance>
        <title>missed trigger</title>
        <details>The last cycle was much longer than usual, and is left out of the mean. Check the timing PV. If the cycles' lengths vary by design, raise cycle_tolerance.</details>
      </guidance>
      <guidance>
        <title>too long</title>
        <details>The cycle's waveforms hold only its beginning. Check that triggers come. If the cycle is that long, raise cycle_points.</details>
      </guidance>
      <guidance>
        <title>type unknown</title>
        <details>The PV of the cycle's type was disconnected or INVALID, so no mean was taken. Check that PV's IOC and the network.</details>
      </guidance>
      <guidance>
        <title>no frames</title>
        <details>Triggers come, but the last cycle had no frame, so the cycle's curves are old. Check the digitiser and its trigger.</details>
      </guidance>
    </pv>
    <pv name="SCHOTTKY:DEVICE">
      <description>Device in use: Betatron tune</description>
      <enabled>true</enabled>
      <latching>false</latching>
      <annunciating>false</annunciating>
      <delay>10</delay>
      <guidance>
        <title>cpu, CUDA failed</title>
        <details>The deep estimator has fallen back to the CPU. The tune is still good, but watch LATENCY_P99 and DROPPED. Mend the GPU or its driver, then restart the IOC.</details>
      </guidance>
    </pv>
    <pv name="SCHOTTKY:REFERENCE_STATE">
      <description>State of the beam-off reference: Betatron tune</description>
      <enabled>true</enabled>
      <latching>false</latching>
      <annunciating>false</annunciating>
      <delay>10</delay>
      <guidance>
        <title>taking</title>
        <details>A beam-off reference is being averaged. Keep the beam off and frames flowing until it reads 'in use'. If beam came during a forced take, write 1 to REFERENCE_CLEAR.</details>
      </guidance>
    </pv>
    <pv name="SCHOTTKY:CAPTURE_STATE">
      <description>State of the capture: Betatron tune</description>
      <enabled>true</enabled>
      <latching>false</latching>
      <annunciating>false</annunciating>
      <delay>10</delay>
      <guidance>
        <title>failed</title>
        <details>The raw frames could not be saved. LAST_ERROR names the cause. Free space in the state folder, then capture again.</details>
      </guidance>
    </pv>
    <pv name="SCHOTTKY:TUNE_SLOW">
      <description>Mean tune of the interval: Betatron tune</description>
      <enabled>true</enabled>
      <latching>false</latching>
      <annunciating>false</annunciating>
      <delay>2</delay>
      <filter>'SCHOTTKY:QUALITY_SLOW' &lt; 1</filter>
      <guidance>
        <title>Past a limit</title>
        <details>The tune is past a limit that operators set on TUNE. Check the working point and the distance to the resonance. The limits are on the expert display.</details>
      </guidance>
    </pv>
  </component>
</config>
