# Prometheus alert rules for the metrics that `wmber-probe collect --listen` serves.
# Test a change with: promtool test rules alerts_test.yml
groups:
  - name: wmber-receivers
    rules:
      - alert: WmberPoorPicture
        # Averaged, so that one clean interval between bursts does not restart the wait.
        expr: avg_over_time(wmber_mos[5m]) < 3 and wmber_mos
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.device }} averages MOS {{ printf "%.1f" $value }}'
      - alert: WmberNoPicture
        expr: max without (name, codec, method, state) (wmber_service_info{state=~"no_signal|no_pictures"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.device }} has no signal, or nothing that it can decode'
      - alert: WmberReceiverSilent
        # Offline is left out: viewers switch their boxes off.
        expr: wmber_receiver_presence{presence="silent"}
        for: 10m
        labels: {severity: info}
        annotations:
          summary: '{{ $labels.device }} sends no reports, and has not said goodbye'
      - alert: WmberReportsLag
        expr: abs(wmber_report_lag_seconds) > 300
        for: 30m
        labels: {severity: info}
        annotations:
          summary: '{{ $labels.device }} has a wrong clock, or a backlog that does not clear'

  - name: wmber-fleet
    rules:
      - alert: WmberServiceDegraded
        # Many receivers at once point to the head end or a transmitter, not to their aerials.
        expr: >
          count without (device) (wmber_mos{service_id!=""} < 3) / count without (device) (wmber_mos) > 0.25
          and count without (device) (wmber_mos) >= 20
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'Service {{ $labels.service_id }} is poor on {{ humanizePercentage $value }} of its receivers'
      - alert: WmberReceiversVanished
        expr: >
          wmber_receivers{presence="online"} < 0.5 * (wmber_receivers{presence="online"} offset 10m >= 20)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Over half of the receivers that were online ten minutes ago are gone

  - name: wmber-collectors
    rules:
      - alert: WmberCollectorMissing
        expr: absent(wmber_collector_connected)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No collector is being scraped
      - alert: WmberCollectorGone
        # The broker keeps queueing this member's share of the reports.
        expr: >
          max_over_time(wmber_collector_connected{output="database"}[1h])
          unless wmber_collector_connected
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} has stopped; start it again with the same client id'
      - alert: WmberCollectorDisconnected
        expr: wmber_collector_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} has no broker for its {{ $labels.output }} output'
      - alert: WmberDatabaseFailing
        expr: rate(wmber_collector_write_failures_total[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} cannot store reports, and the broker''s queue is filling'
      - alert: WmberMessagesDropped
        expr: increase(wmber_collector_messages_total{outcome!~"accepted|stored|late"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} drops messages: {{ $labels.outcome }}'
