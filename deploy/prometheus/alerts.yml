groups:
  - name: qptd
    rules:
      - alert: QptdDown
        expr: up{job="qptd"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: qptd at {{ $labels.instance }} does not answer
          action: Read its log with journalctl -u 'qptd@*' or docker compose logs. Detectors keep their batches until it is back.

      - alert: QptdReloadFailed
        expr: qptd_config_last_reload_successful == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: qptd at {{ $labels.instance }} has refused its new configuration
          action: The old configuration is still in force, withdrawn keys included. The reload_failed line of the log says why. Mend the file and reload, or restart if it asks for that.

      - alert: QptdLinkStale
        expr: qptd_link_status{status="stale"} == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} gets no batches
          action: Check the detector and the network, and look for refused batches. Silence this between passes.

      - alert: QptdLinkCoasting
        expr: qptd_link_status{status="coasting"} == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} gets batches, but lacks the counts that it needs
          action: chi is only extrapolated. Run qptd status, which names any silent cells. Check the source, the beam and the detectors, or the senders' clocks if batches are late.

      - alert: QptdLinkBehind
        expr: qptd_link_status{status="catching_up"} == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} is not catching up with its batches
          action: Its actuator is held meanwhile. Send fewer and longer batches, or move links to another daemon.

      - alert: QptdQberNearThreshold
        expr: avg by (instance, link) (qptd_qber_ratio{view="applied", basis=~"Z|X"}) > 0.09
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: QBER on link {{ $labels.link }} is near or beyond the 11% limit of BB84
          action: If the corrected QBER is low, check the controller. If not, look for background light or loss.

      - alert: QptdMisfit
        expr: qptd_link_status{status="misfit"} == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: No channel explains the counts of link {{ $labels.link }}
          action: Run qptd status, which names a dead or hot detector, exchanged labels or the worst cell.

      - alert: QptdActuatorStuck
        expr: qptd_actuator_state{state=~"stuck|unplugged"} == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: Stage {{ $labels.side }}[{{ $labels.stage }}] of link {{ $labels.link }} is {{ $labels.state }}
          action: If every stage is stuck, check qptd control. If not, check that stage's motor, cable and power.

      - alert: QptdActuatorAtLimit
        expr: max by (instance, link) (qptd_actuator_state{state="at_limit"} or qptd_actuator_out_of_reach) == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: The actuator of link {{ $labels.link }} is at its limit
          action: Run qptd status, which says what that costs. Widen the range, add a stage, or realign by hand.

      - alert: QptdCalibrating
        expr: qptd_link_status{status="calibrating"} == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} is still calibrating its actuator
          action: Run qptd status, which says how far it has got. Check that qptd control runs, and that batches report drive.

      # A link that flickers between statuses restarts the wait of each alert above. This one is for links that still
      # exist and have no alert for a status. After a recovery the mean stays low for 2.5m, so `for` must be longer.
      - alert: QptdLinkSeldomOk
        expr: |
          max by (instance, link) (avg_over_time(qptd_link_status{status="ok"}[5m])) < 0.5
          and on (instance, link) qptd_link_status
          unless on (instance, link) ALERTS{alertstate="firing", status!=""}
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Link {{ $labels.link }} is not ok for most of the time
          action: Run qptd watch to see its statuses and their reasons. Look for a signal or a network that comes and goes.

      - alert: QptdBatchesMissed
        expr: increase(qptd_batches_missed_total[10m]) - increase(qptd_batches_recovered_total[10m]) > 0.5
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Batches of link {{ $labels.link }} have gone missing
          action: Check for a full buffer at the detector, for refused batches, and that the sender resends.

      - alert: QptdBatchesRefused
        expr: sum by (instance, link) (rate(qptd_batches_refused_total[5m])) > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: Batches for link "{{ $labels.link }}" are being refused
          action: The batch_refused lines of the log give the reason. Mend the sender or the configuration.

      - alert: QptdSolverFailing
        expr: increase(qptd_solver_failures_total[10m]) > 2
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: The solver keeps failing on link {{ $labels.link }}
          action: Export the last minutes with qptd export, and report them with the log.

      - alert: QptdStorageFailing
        expr: qptd_storage_failing == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: qptd at {{ $labels.instance }} is not storing batches
          action: Free some disk space or mend the disk. Do not restart first, or what is not stored is lost.

      - alert: QptdStorageLogGrowing
        expr: qptd_storage_log_bytes > 32e6
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The write-ahead log of qptd at {{ $labels.instance }} has grown beyond 32 MB
          action: Close the program that holds a read transaction open on qptd.sqlite, before the disk fills. Do not delete the log, which holds batches.

      - alert: QptdStorageRestored
        expr: increase(qptd_storage_restorations_total[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: The storage directory of qptd at {{ $labels.instance }} was deleted or moved
          action: qptd has written it again from its open files. Find what removed it, because nothing can restore it while qptd is stopped.

      - alert: QptdLogLinesDropped
        expr: increase(qptd_log_lines_dropped_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: qptd at {{ $labels.instance }} is losing lines of its log
          action: Look for a full disk, a closed terminal or a blocked pipe behind its standard error.
