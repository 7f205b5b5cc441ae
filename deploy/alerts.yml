# Prometheus alert rules for nodes that are scraped as job "beamctl".
groups:
  - name: beamctl
    rules:
      - alert: BeamctlNodeUnreachable
        expr: up{job="beamctl"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped. Check the daemon, the network and the token."

      - alert: BeamctlLinkDown
        # Nodes of release 1.1 and before have no condition, so their state stands in for it.
        expr: >-
          sum without (condition) (beamctl_condition{condition="down"}) > 0 unless beamctl_off == 1
          or (
            sum without (state) (beamctl_state{state=~"acquiring|recovering"}) > 0
            unless sum without (condition) (beamctl_condition)
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no link. `beamctl status` gives the cause."

      - alert: BeamctlLinkNotMeasured
        expr: sum without (condition) (beamctl_condition{condition=~"measuring|unknown"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is in a long job, or cannot tell how its link is. See `beamctl status`."

      - alert: BeamctlHardwareFault
        expr: beamctl_state{state="fault"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use its board or meter. `beamctl status` gives the cause."

      - alert: BeamctlControlLoopStalled
        expr: beamctl_control_age_seconds > 60
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has stopped tracking. A driver may have hung."

      - alert: BeamctlMeterProblem
        expr: beamctl_meter_problem == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no level: its meter is {{ $labels.problem }}. See `beamctl status`."

      - alert: BeamctlPortDead
        expr: beamctl_dead_ports > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost {{ $value }} ports in service. `beamctl status` names them."

      - alert: BeamctlCalibrationInDoubt
        expr: beamctl_calibration_ok == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}'s calibration may not hold at its temperature. See `beamctl status`."

      - alert: BeamctlReloadRefused
        expr: beamctl_config_ok == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration. Mend it before the next restart."

      - alert: BeamctlLinkDegraded
        expr: >-
          sum without (condition) (beamctl_condition{condition="degraded"}) > 0
          or sum without (state) (beamctl_state{state="degraded"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is faded, on a backup path, or cut off from the far end's daemon."

      - alert: BeamctlLinkFlapping
        expr: >-
          increase(beamctl_outages_total[1h]) > 10
          or increase(beamctl_losses_total[1h]) > 10
          or increase(beamctl_faults_total[1h]) > 10
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing its link or its board. Check the mount and the cables."

      - alert: BeamctlRestarting
        expr: changes(process_start_time_seconds{job="beamctl"}[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting. Read its journal."

      - alert: BeamctlLeftOnHold
        expr: beamctl_state{state="held"} == 1
        for: 4h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is held or off, so it does not follow its peer. Resume it."

      - alert: BeamctlStateNotSaved
        expr: beamctl_storage_ok == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot save its state. `beamctl status` gives the cause."
