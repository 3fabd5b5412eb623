# Prometheus alert rules for the metrics that `wmber-probe collect --listen` serves.
# Test a change with: promtool test rules alerts_test.yml
groups:
  - name: wmber-receivers
    rules:
      - alert: WmberPoorPicture
        # Averaged, so that one clean interval between bursts does not restart the wait.
        expr: >
          avg_over_time(wmber_mos[5m]) < 3 and wmber_mos
          or avg_over_time(wmber_mos_scrambled[5m]) < 3 and wmber_mos_scrambled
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
      - alert: WmberVideoLost
        expr: wmber_alarm{alarm="video_lost"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.device }} has a signal, but has lost the pictures of a service'
      - alert: WmberDeadSource
        expr: wmber_alarm{alarm=~"black|still"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.device }} gets a {{ $labels.alarm }} picture'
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
      # Receivers with privacy send no service_id, so these rules count them as one audience.
      - record: wmber:viewer
        # 1 for each online receiver of a television service, labelled with its state. Radio has no
        # codec, and nor has a receiver that knows no service. A service whose video was taken out
        # of the PMT has none either, but it has the alarm. An idle receiver has no viewer.
        expr: >
          max without (name, codec, method) (
            wmber_service_info{codec!=""}
            or wmber_service_info and ignoring (name, codec, method, state, alarm) wmber_alarm{alarm="video_lost"}
          )
          unless ignoring (service_id, state, presence) wmber_receiver_presence{presence!="online"}
          unless ignoring (service_id, state) (wmber_idle == 1)
      - record: wmber:audience
        # Below 20, a few bad aerials could pass for a fault of the service. A collector that has
        # just started hears from quiet receivers with a fault at once, and from the others within
        # minutes. Until then, each of those may be a healthy viewer of any service.
        expr: >
          (count without (device, state) (wmber:viewer) >= 20)
          + ignoring (service_id) group_left wmber_receivers_awaited
          or count without (device, state) (wmber:viewer) >= 20
      - record: wmber:audience_share
        expr: count without (device) (wmber:viewer) / ignoring (state) group_left wmber:audience
      - alert: WmberServiceAway
        # The states serve for probes that do not send video_lost. That alarm clears only on
        # pictures, so it may still stand on a service that has come back scrambled.
        expr: >
          count without (device, state) (
            wmber:viewer{state=~"no_signal|no_video|no_pictures"}
            or wmber:viewer{state="ok"} and ignoring (state, alarm) wmber_alarm{alarm="video_lost"}
          ) / wmber:audience > 0.5
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ with $labels.service_id }}Service {{ . }}{{ else }}An unnamed service{{ end }} is away on {{ humanizePercentage $value }} of its receivers'
      - alert: WmberServiceScrambled
        # Only a warning: some services are in the clear for a part of each day. Without a
        # service_id, the audience may merely have moved to another channel.
        expr: >
          max without (state) (wmber:audience_share{state="scrambled",service_id!=""}) > 0.5
          and ignoring (state) max_over_time(wmber:audience_share{state="ok"}[1h]) > 0.75
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'Service {{ $labels.service_id }} was in the clear, and is scrambled on {{ humanizePercentage $value }} of its receivers'
      - alert: WmberServiceBlack
        expr: >
          count without (device, state) (wmber:viewer and ignoring (state, alarm) wmber_alarm{alarm="black"})
          / wmber:audience > 0.5
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ with $labels.service_id }}Service {{ . }}{{ else }}An unnamed service{{ end }} is black on {{ humanizePercentage $value }} of its receivers'
      - alert: WmberServiceStill
        # Only a warning: some services show a slate for a part of each day.
        expr: >
          count without (device, state) (
            wmber:viewer and ignoring (state, alarm) wmber_alarm{alarm="still"}
            unless ignoring (state, alarm) wmber_alarm{alarm="black"}
          ) / wmber:audience > 0.5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: '{{ with $labels.service_id }}Service {{ . }}{{ else }}An unnamed service{{ end }} stands still on {{ humanizePercentage $value }} of its receivers'
      - alert: WmberServiceStarved
        # Every viewer gets the same coding, so no share of them is needed.
        expr: avg without (device) (wmber_mos_coding{service_id!=""}) < 2.5 and wmber:audience
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'Service {{ $labels.service_id }} is coded poorly, at MOS {{ printf "%.1f" $value }}'
      - record: wmber:scored_audience
        expr: >
          (count without (device) (wmber_mos or wmber_mos_scrambled) >= 20)
          + ignoring (service_id) group_left wmber_receivers_awaited
          or count without (device) (wmber_mos or wmber_mos_scrambled) >= 20
      - alert: WmberServiceDegraded
        # Many receivers at once point to the head end or a transmitter, not to their aerials.
        expr: >
          count without (device) ((wmber_mos or wmber_mos_scrambled) < 3) / wmber:scored_audience > 0.25
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ with $labels.service_id }}Service {{ . }}{{ else }}An unnamed service{{ end }} is poor on {{ humanizePercentage $value }} of its receivers'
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
