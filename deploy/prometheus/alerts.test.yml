# promtool test rules alerts.test.yml
rule_files:
  - alerts.yml

tests:
  - name: QptdDown fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'up{job="qptd",instance="i"}', values: 1 1 0+0x10 }
      - { series: 'up{job="qptd",instance="j"}', values: 1x12 }
    alert_rule_test:
      - { eval_time: 1m, alertname: QptdDown, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdDown
        exp_alerts:
          - exp_labels: { severity: critical, job: qptd, instance: i }
            exp_annotations:
              summary: qptd at i does not answer
              action: Read its log with journalctl -u 'qptd@*' or docker compose logs. Detectors keep their batches until it is back.

  - name: QptdLinkStale fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_link_status{link="a",status="stale"}', values: 0 0 1+0x10 }
      - { series: 'qptd_link_status{link="b",status="stale"}', values: 0 1 0+0x10 }
    alert_rule_test:
      - { eval_time: 1m, alertname: QptdLinkStale, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdLinkStale
        exp_alerts:
          - exp_labels: { severity: warning, link: a, status: stale }
            exp_annotations:
              summary: Link a gets no batches
              action: Check the detector and the network, and look for refused batches. Silence this between passes.

  - name: QptdLinkBehind fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_link_status{link="a",status="catching_up"}', values: 0 0 1+0x10 }
      - { series: 'qptd_link_status{link="b",status="catching_up"}', values: 0 0 0 0 0 0 0 0 1 0 }
    alert_rule_test:
      - { eval_time: 2m, alertname: QptdLinkBehind, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdLinkBehind
        exp_alerts:
          - exp_labels: { severity: warning, link: a, status: catching_up }
            exp_annotations:
              summary: Link a is not catching up with its batches
              action: Its actuator is held meanwhile. Send fewer and longer batches, or move links to another daemon.

  - name: QptdQberNearThreshold fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_qber_ratio{link="a",view="applied",basis="Z"}', values: 0.02 0.02 0.1+0x10 }
      - { series: 'qptd_qber_ratio{link="b",view="applied",basis="Z"}', values: 0.08x12 }
    alert_rule_test:
      - { eval_time: 1m, alertname: QptdQberNearThreshold, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdQberNearThreshold
        exp_alerts:
          - exp_labels: { severity: warning, link: a }
            exp_annotations:
              summary: QBER on link a is near or beyond the 11% limit of BB84
              action: If the corrected QBER is low, check the controller. If not, look for background light or loss.

  - name: QptdMisfit fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_link_status{link="a",status="misfit"}', values: 0 0 1+0x10 }
      - { series: 'qptd_link_status{link="b",status="misfit"}', values: 0+0x12 }
    alert_rule_test:
      - { eval_time: 1m, alertname: QptdMisfit, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdMisfit
        exp_alerts:
          - exp_labels: { severity: warning, link: a, status: misfit }
            exp_annotations:
              summary: No channel explains the counts of link a
              action: Run qptd status, which names a dead or hot detector, exchanged labels or the worst cell.

  - name: QptdBatchesMissed fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_batches_missed_total{link="a"}', values: 0 0 5+0x10 }
      - { series: 'qptd_batches_recovered_total{link="a"}', values: 0+0x12 }
      - { series: 'qptd_batches_missed_total{link="b"}', values: 0 0 5+0x10 }
      - { series: 'qptd_batches_recovered_total{link="b"}', values: 0 0 5+0x10 }
    alert_rule_test:
      - { eval_time: 1m, alertname: QptdBatchesMissed, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdBatchesMissed
        exp_alerts:
          - exp_labels: { severity: warning, link: a }
            exp_annotations:
              summary: Batches of link a have gone missing
              action: Check for a full buffer at the detector, for refused batches, and that the sender resends.

  - name: QptdBatchesRefused fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_batches_refused_total{link="a",reason="shape"}', values: 0+10x12 }
      - { series: 'qptd_batches_refused_total{link="b",reason="shape"}', values: 3x12 }
    alert_rule_test:
      - { eval_time: 1m, alertname: QptdBatchesRefused, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdBatchesRefused
        exp_alerts:
          - exp_labels: { severity: warning, link: a }
            exp_annotations:
              summary: Batches for link "a" are being refused
              action: The batch_refused lines of the log give the reason. Mend the sender or the configuration.

  - name: QptdSolverFailing fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_solver_failures_total{link="a"}', values: 0+3x12 }
      - { series: 'qptd_solver_failures_total{link="b"}', values: 0 1x11 }
    alert_rule_test:
      - { eval_time: 1m, alertname: QptdSolverFailing, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdSolverFailing
        exp_alerts:
          - exp_labels: { severity: warning, link: a }
            exp_annotations:
              summary: The solver keeps failing on link a
              action: Export the last minutes with qptd export, and report them with the log.

  - name: QptdStorageFailing fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_storage_failing{instance="i"}', values: 0 0 1+0x10 }
      - { series: 'qptd_storage_failing{instance="j"}', values: 0+0x12 }
    alert_rule_test:
      - { eval_time: 1m, alertname: QptdStorageFailing, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdStorageFailing
        exp_alerts:
          - exp_labels: { severity: critical, instance: i }
            exp_annotations:
              summary: qptd at i is not storing batches
              action: Free some disk space or mend the disk. Do not restart first, or what is not stored is lost.

  - name: QptdActuatorStuck fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_actuator_state{link="a",side="after",stage="1",state="stuck"}', values: 0 0 1+0x10 }
      - { series: 'qptd_actuator_state{link="a",side="after",stage="2",state="ok"}', values: 1x12 }
    alert_rule_test:
      - { eval_time: 2m, alertname: QptdActuatorStuck, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdActuatorStuck
        exp_alerts:
          - exp_labels: { severity: warning, link: a, side: after, stage: "1", state: stuck }
            exp_annotations:
              summary: Stage after[1] of link a is stuck
              action: If every stage is stuck, check qptd control. If not, check that stage's motor, cable and power.

  - name: QptdActuatorAtLimit fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_actuator_out_of_reach{link="a"}', values: 0 0 1+0x10 }
      - { series: 'qptd_actuator_state{link="b",side="after",stage="2",state="at_limit"}', values: 0 1 0+0x10 }
    alert_rule_test:
      - { eval_time: 2m, alertname: QptdActuatorAtLimit, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdActuatorAtLimit
        exp_alerts:
          - exp_labels: { severity: warning, link: a }
            exp_annotations:
              summary: The actuator of link a is at its limit
              action: Run qptd status, which says what that costs. Widen the range, add a stage, or realign by hand.

  - name: QptdCalibrating fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_link_status{link="a",status="calibrating"}', values: 0 0 1+0x10 }
      - { series: 'qptd_link_status{link="b",status="calibrating"}', values: 1 1 0+0x10 }
    alert_rule_test:
      - { eval_time: 2m, alertname: QptdCalibrating, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdCalibrating
        exp_alerts:
          - exp_labels: { severity: warning, link: a, status: calibrating }
            exp_annotations:
              summary: Link a is still calibrating its actuator
              action: Run qptd status, which says how far it has got. Check that qptd control runs, and that batches report drive.

  - name: QptdReloadFailed fires until a reload succeeds
    interval: 1m
    input_series:
      - { series: 'qptd_config_last_reload_successful{instance="i"}', values: 1 1 0x7 1 1 1 }
      - { series: 'qptd_config_last_reload_successful{instance="j"}', values: 1x12 }
    alert_rule_test:
      - { eval_time: 2m, alertname: QptdReloadFailed, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdReloadFailed
        exp_alerts:
          - exp_labels: { severity: warning, instance: i }
            exp_annotations:
              summary: qptd at i has refused its new configuration
              action: The old configuration is still in force, withdrawn keys included. The reload_failed line of the log says why. Mend the file and reload, or restart if it asks for that.
      - { eval_time: 11m, alertname: QptdReloadFailed, exp_alerts: [] }

  - name: QptdLinkCoasting fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_link_status{link="a",status="coasting"}', values: 0 0 1+0x10 }
      - { series: 'qptd_link_status{link="b",status="coasting"}', values: 0 1 0 0 0 0 0 1 1 0 }
    alert_rule_test:
      - { eval_time: 3m, alertname: QptdLinkCoasting, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdLinkCoasting
        exp_alerts:
          - exp_labels: { severity: warning, link: a, status: coasting }
            exp_annotations:
              summary: Link a gets batches, but lacks the counts that it needs
              action: chi is only extrapolated. Run qptd status, which names any silent cells. Check the source, the beam and the detectors, or the senders' clocks if batches are late.

  - name: QptdLinkSeldomOk fires for a link that flickers, and not for one that only blinks
    interval: 1m
    input_series:
      - { series: 'qptd_link_status{link="a",status="ok"}', values: 1 1 0 0 0 0 0 0 1 0 0 0 0 }
      - { series: 'qptd_link_status{link="a",status="coasting"}', values: 0 0 1 0 1 0 1 0 0 1 0 1 0 }
      - { series: 'qptd_link_status{link="a",status="stale"}', values: 0 0 0 1 0 1 0 1 0 0 1 0 1 }
      - { series: 'qptd_link_status{link="b",status="ok"}', values: 1 0 1 1 1 0 1 1 1 0 1 1 1 }
      - { series: 'qptd_link_status{link="b",status="coasting"}', values: 0 1 0 0 0 1 0 0 0 1 0 0 0 }
    alert_rule_test:
      - { eval_time: 11m, alertname: QptdLinkCoasting, exp_alerts: [] }
      - { eval_time: 12m, alertname: QptdLinkStale, exp_alerts: [] }
      - { eval_time: 8m, alertname: QptdLinkSeldomOk, exp_alerts: [] }
      - eval_time: 12m
        alertname: QptdLinkSeldomOk
        exp_alerts:
          - exp_labels: { severity: warning, link: a }
            exp_annotations:
              summary: Link a is not ok for most of the time
              action: Run qptd watch to see its statuses and their reasons. Look for a signal or a network that comes and goes.

  - name: QptdLinkSeldomOk is silent during an outage with its own alert, after it, and for a removed link
    interval: 1m
    input_series:
      - { series: 'qptd_link_status{link="a",status="ok"}', values: 0x11 1x10 }
      - { series: 'qptd_link_status{link="a",status="stale"}', values: 1x11 0x10 }
      - { series: 'qptd_link_status{link="b",status="ok"}', values: 0 0 0 stale }
    alert_rule_test:
      - { eval_time: 6m, alertname: QptdLinkSeldomOk, exp_alerts: [] }
      - { eval_time: 11m, alertname: QptdLinkSeldomOk, exp_alerts: [] }
      - { eval_time: 12m, alertname: QptdLinkSeldomOk, exp_alerts: [] }
      - { eval_time: 14m, alertname: QptdLinkSeldomOk, exp_alerts: [] }
      - { eval_time: 17m, alertname: QptdLinkSeldomOk, exp_alerts: [] }

  - name: QptdStorageLogGrowing fires for the first, and only after a while
    interval: 1m
    input_series:
      - { series: 'qptd_storage_log_bytes{instance="i"}', values: 4e6 4e6 40e6x10 }
      - { series: 'qptd_storage_log_bytes{instance="j"}', values: 9e6 40e6 40e6 9e6x10 }
    alert_rule_test:
      - { eval_time: 4m, alertname: QptdStorageLogGrowing, exp_alerts: [] }
      - eval_time: 8m
        alertname: QptdStorageLogGrowing
        exp_alerts:
          - exp_labels: { severity: warning, instance: i }
            exp_annotations:
              summary: The write-ahead log of qptd at i has grown beyond 32 MB
              action: Close the program that holds a read transaction open on qptd.sqlite, before the disk fills. Do not delete the log, which holds batches.

  - name: QptdStorageRestored fires at once, and for an hour
    interval: 1m
    input_series:
      - { series: 'qptd_storage_restorations_total{instance="i"}', values: 0 0 1x70 }
      - { series: 'qptd_storage_restorations_total{instance="j"}', values: 1x72 }
    alert_rule_test:
      - { eval_time: 1m, alertname: QptdStorageRestored, exp_alerts: [] }
      - eval_time: 2m
        alertname: QptdStorageRestored
        exp_alerts:
          - exp_labels: { severity: warning, instance: i }
            exp_annotations:
              summary: The storage directory of qptd at i was deleted or moved
              action: qptd has written it again from its open files. Find what removed it, because nothing can restore it while qptd is stopped.
      - { eval_time: 65m, alertname: QptdStorageRestored, exp_alerts: [] }

  - name: QptdLogLinesDropped fires at once, and ends when no more are lost
    interval: 1m
    input_series:
      - { series: 'qptd_log_lines_dropped_total{instance="i"}', values: 0 0 7x20 }
      - { series: 'qptd_log_lines_dropped_total{instance="j"}', values: 7 7 0x20 }
    alert_rule_test:
      - { eval_time: 1m, alertname: QptdLogLinesDropped, exp_alerts: [] }
      - eval_time: 2m
        alertname: QptdLogLinesDropped
        exp_alerts:
          - exp_labels: { severity: warning, instance: i }
            exp_annotations:
              summary: qptd at i is losing lines of its log
              action: Look for a full disk, a closed terminal or a blocked pipe behind its standard error.
      - { eval_time: 15m, alertname: QptdLogLinesDropped, exp_alerts: [] }
