groups:
- name: wavekeeper
  rules:
  - alert: WavekeeperNoLeader
    expr: absent(wavekeeper_leader == 1)
    for: 30s
    labels:
      severity: critical
    annotations:
      summary: No controller is serving.
      runbook: Read the controller log. Devices still switch dedicated and multipath protection, but shared
        backups and restoration wait.
  - alert: WavekeeperLinkDown
    expr: wavekeeper_link_up == 0
    labels:
      severity: warning
    annotations:
      summary: A link has lost its signal.
      runbook: Have the fibre repaired. `wavekeeper list --link LINK` shows who uses it.
  - alert: WavekeeperThinMargin
    expr: wavekeeper_lightpaths_thin > 0
    for: 1m
    labels:
      severity: warning
    annotations:
      summary: A lightpath is close to failing for lack of signal quality.
      runbook: Have the aged fibre cleaned or repaired. `wavekeeper_link_added_loss_db` names the link.
  - alert: WavekeeperServicesLosingTraffic
    expr: sum(wavekeeper_connections{state=~"degraded|down"}) > 0
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: Restoration has not brought every connection back.
      runbook: Check in `wavekeeper status` that restoration is not frozen, then free capacity or repair
        a link.
  - alert: WavekeeperServicesAtRisk
    expr: sum(wavekeeper_connections{state="at_risk"}) > 0
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: One more failure could break a guarantee.
      runbook: Put off planned work. `wavekeeper what-if --worst` names the failures that matter.
  - alert: WavekeeperSpectrumNearlyFull
    expr: wavekeeper_link_spectrum_use_ratio > 0.85
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: A link has little spectrum left.
      runbook: Try `wavekeeper optimize`, or add a parallel link with `wavekeeper grow`.
  - alert: WavekeeperPoolNearlyEmpty
    expr: wavekeeper_transponders_used / wavekeeper_transponders_limit > 0.9 or wavekeeper_regenerators_used
      / wavekeeper_regenerators_limit > 0.9
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: A node has few transponders or regenerators left.
      runbook: Install more, raise the pool in the network file, and restart.
  - alert: WavekeeperDeviceUnhealthy
    expr: wavekeeper_device_healthy == 0
    for: 2m
    labels:
      severity: warning
    annotations:
      summary: A device does not answer or refuses changes.
      runbook: '`wavekeeper status` shows what it said. The controller mends it once it is back.'
  - alert: WavekeeperDeviceDrift
    expr: increase(wavekeeper_device_drifts_total[15m]) > 3
    labels:
      severity: warning
    annotations:
      summary: Devices keep changing behind the controller's back.
      runbook: Find who else configures them, or why they reboot. The device events name the nodes.
  - alert: WavekeeperJournalFailing
    expr: increase(wavekeeper_journal_errors_total[5m]) > 0
    labels:
      severity: critical
    annotations:
      summary: Changes and recovery cannot be journalled.
      runbook: Free space on the state's disk, or restore etcd's quorum.
  - alert: WavekeeperRestorationFrozen
    expr: wavekeeper_restoration_frozen == 1
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: Restoration is still frozen.
      runbook: Run `wavekeeper restoration thaw` once the work is done.
