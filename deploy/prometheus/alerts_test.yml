rule_files:
- alerts.yml
tests:
- interval: 1m
  input_series:
  - series: wavekeeper_leader
    values: 1x9 0x40
  alert_rule_test:
  - alertname: WavekeeperNoLeader
    eval_time: 9m
  - alertname: WavekeeperNoLeader
    eval_time: 45m
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: No controller is serving.
        runbook: Read the controller log. Devices still switch dedicated and multipath protection, but
          shared backups and restoration wait.
- interval: 1m
  input_series:
  - series: wavekeeper_lightpaths_thin
    values: 0x9 2x40
  alert_rule_test:
  - alertname: WavekeeperThinMargin
    eval_time: 9m
  - alertname: WavekeeperThinMargin
    eval_time: 45m
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: A lightpath is close to failing for lack of signal quality.
        runbook: Have the aged fibre cleaned or repaired. `wavekeeper_link_added_loss_db` names the link.
- interval: 1m
  input_series:
  - series: wavekeeper_link_up{link="AB"}
    values: 1x9 0x40
  alert_rule_test:
  - alertname: WavekeeperLinkDown
    eval_time: 9m
  - alertname: WavekeeperLinkDown
    eval_time: 45m
    exp_alerts:
    - exp_labels:
        severity: warning
        link: AB
      exp_annotations:
        summary: A link has lost its signal.
        runbook: Have the fibre repaired. `wavekeeper list --link LINK` shows who uses it.
- interval: 1m
  input_series:
  - series: wavekeeper_connections{state="down"}
    values: 0x9 2x40
  alert_rule_test:
  - alertname: WavekeeperServicesLosingTraffic
    eval_time: 9m
  - alertname: WavekeeperServicesLosingTraffic
    eval_time: 45m
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: Restoration has not brought every connection back.
        runbook: Check in `wavekeeper status` that restoration is not frozen, then free capacity or repair
          a link.
- interval: 1m
  input_series:
  - series: wavekeeper_connections{state="at_risk"}
    values: 0x9 2x40
  alert_rule_test:
  - alertname: WavekeeperServicesAtRisk
    eval_time: 9m
  - alertname: WavekeeperServicesAtRisk
    eval_time: 45m
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: One more failure could break a guarantee.
        runbook: Put off planned work. `wavekeeper what-if --worst` names the failures that matter.
- interval: 1m
  input_series:
  - series: wavekeeper_link_spectrum_use_ratio{link="AB"}
    values: 0.5x9 0.9x40
  alert_rule_test:
  - alertname: WavekeeperSpectrumNearlyFull
    eval_time: 9m
  - alertname: WavekeeperSpectrumNearlyFull
    eval_time: 45m
    exp_alerts:
    - exp_labels:
        severity: warning
        link: AB
      exp_annotations:
        summary: A link has little spectrum left.
        runbook: Try `wavekeeper optimize`, or add a parallel link with `wavekeeper grow`.
- interval: 1m
  input_series:
  - series: wavekeeper_regenerators_used{node="A"}
    values: 5x9 10x40
  - series: wavekeeper_regenerators_limit{node="A"}
    values: 10x9 10x40
  alert_rule_test:
  - alertname: WavekeeperPoolNearlyEmpty
    eval_time: 9m
  - alertname: WavekeeperPoolNearlyEmpty
    eval_time: 45m
    exp_alerts:
    - exp_labels:
        severity: warning
        node: A
      exp_annotations:
        summary: A node has few transponders or regenerators left.
        runbook: Install more, raise the pool in the network file, and restart.
- interval: 1m
  input_series:
  - series: wavekeeper_device_healthy{node="A"}
    values: 1x9 0x40
  alert_rule_test:
  - alertname: WavekeeperDeviceUnhealthy
    eval_time: 9m
  - alertname: WavekeeperDeviceUnhealthy
    eval_time: 45m
    exp_alerts:
    - exp_labels:
        severity: warning
        node: A
      exp_annotations:
        summary: A device does not answer or refuses changes.
        runbook: '`wavekeeper status` shows what it said. The controller mends it once it is back.'
- interval: 1m
  input_series:
  - series: wavekeeper_device_drifts_total
    values: 0x9 1+1x40
  alert_rule_test:
  - alertname: WavekeeperDeviceDrift
    eval_time: 9m
  - alertname: WavekeeperDeviceDrift
    eval_time: 45m
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: Devices keep changing behind the controller's back.
        runbook: Find who else configures them, or why they reboot. The device events name the nodes.
- interval: 1m
  input_series:
  - series: wavekeeper_journal_errors_total
    values: 0x9 1+1x40
  alert_rule_test:
  - alertname: WavekeeperJournalFailing
    eval_time: 9m
  - alertname: WavekeeperJournalFailing
    eval_time: 45m
    exp_alerts:
    - exp_labels:
        severity: critical
      exp_annotations:
        summary: Changes and recovery cannot be journalled.
        runbook: Free space on the state's disk, or restore etcd's quorum.
- interval: 1m
  input_series:
  - series: wavekeeper_restoration_frozen
    values: 0x9 1x40
  alert_rule_test:
  - alertname: WavekeeperRestorationFrozen
    eval_time: 9m
  - alertname: WavekeeperRestorationFrozen
    eval_time: 45m
    exp_alerts:
    - exp_labels:
        severity: warning
      exp_annotations:
        summary: Restoration is still frozen.
        runbook: Run `wavekeeper restoration thaw` once the work is done.
