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
      <guidance>
        <title>WEAK</title>
        <details>The tune is unsettled or ambiguous. Do not correct on it. It is normal for a few frames after injection, a jump or a stall. If it lasts, look at the spectrum for a faint sideband, a second peak or a sideband at the edge of the band, and read LAST_ERROR.</details>
      </guidance>
      <guidance>
        <title>NO_SIGNAL</title>
        <details>No sideband: no beam, or none in the band. The tune shown is the last OK one. This is normal without beam. With beam, check FREV_RBV, the pickup's amplifiers, and that the band and tune_range hold the sideband.</details>
      </guidance>
      <guidance>
        <title>BAD_FRAME</title>
        <details>The digitiser's frames are refused. LAST_ERROR names the cause. Lower the gain if frames are clipped, check the cable if they are flat, and match frame_length to the digitiser if their length is wrong.</details>
      </guidance>
      <guidance>
        <title>STALE</title>
        <details>No frames, or they come too late. Check the digitiser and its trigger. If FRAME_RATE shows that frames do arrive, the host is overloaded or the digitiser's clock is behind: LAST_ERROR tells which.</details>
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
        <details>The digitiser's or the f_rev PV is not connected. Check that PV's IOC and the network. The connection comes back by itself.</details>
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
        <details>A beam-off reference is being averaged. Keep the beam off and frames flowing until it reads 'in use'. If beam came meanwhile, write 1 to REFERENCE_CLEAR.</details>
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
