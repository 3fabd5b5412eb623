# The grouping of `wmber-probe incidents`, as rules for Prometheus or vmalert, on the metrics of
# `wmber-probe collect --listen`. Scrape at least every 15 s. docs/incidents.md says what differs.
# For other labels than region, transmitter and model, edit wmber:receiver_group alone.
groups:
  - name: wmber-incidents
    interval: 15s
    rules:
      - record: wmber:receiver_group
        # One series for each label of each receiver.
        expr: >
          max by (job, instance, device, group_name, group_value) (
            label_replace(label_replace(wmber_receiver_labels{label_region!=""},
              "group_value", "$1", "label_region", "(.*)"), "group_name", "region", "", "")
            or label_replace(label_replace(wmber_receiver_labels{label_transmitter!=""},
              "group_value", "$1", "label_transmitter", "(.*)"), "group_name", "transmitter", "", "")
            or label_replace(label_replace(wmber_receiver_labels{label_model!=""},
              "group_value", "$1", "label_model", "(.*)"), "group_name", "model", "", "")
          )
      - record: wmber:viewer_hit
        # For each viewer of a service: 1 if it has reported a fault in the last minute, else 0.
        # increase() would not do, as the two databases differ on a series that has just begun.
        expr: >
          (wmber_faulty_reports_total > bool wmber_faulty_reports_total offset 1m)
          unless on (job, instance, device) wmber_receiver_presence{presence!="online"}
          unless on (job, instance, device) (wmber_idle == 1)
      - record: wmber:fleet_hit_share
        expr: avg by (job, instance) (wmber:viewer_hit)
      - record: wmber:hits_needed
        # So many coincide by chance once in e^20 times, at the fleet's usual share of faults:
        # 4 in a clean fleet, and 7 in the worst.
        expr: >
          -20 / ln(clamp_max(clamp_min(min_over_time(wmber:fleet_hit_share[10m]), 0.002), 0.05))

      - record: wmber:source_affected
        expr: >
          (sum by (job, instance, service_id) (wmber:viewer_hit)
            >= on (job, instance) group_left wmber:hits_needed)
          and avg by (job, instance, service_id) (wmber:viewer_hit) >= 0.8

      - record: wmber:member_hit
        # Each viewer that no source explains, once for each of its labels.
        # A receiver with several services counts with one of them, which is hit if any is.
        expr: >
          wmber:receiver_group * on (job, instance, device) group_left (service_id)
          topk by (job, instance, device) (1,
            wmber:viewer_hit unless on (job, instance, service_id) wmber:source_affected)
      - record: wmber:member_in_hit_group
        # Those hit, in a label that is nearly all hit: on their service, or on all together.
        expr: >
          (wmber:member_hit == 1) and on (job, instance, group_name, group_value, service_id) (
            (sum without (device) (wmber:member_hit) >= on (job, instance) group_left wmber:hits_needed)
            and avg without (device) (wmber:member_hit) >= 0.8
          )
          or (wmber:member_hit == 1) and on (job, instance, group_name, group_value) (
            (sum without (device, service_id) (wmber:member_hit)
              >= on (job, instance) group_left wmber:hits_needed)
            and avg without (device, service_id) (wmber:member_hit) >= 0.8
          )
      - record: wmber:member_group_size
        expr: >
          wmber:member_in_hit_group * ignoring (device, service_id) group_left
          count without (device, service_id) (wmber:member_in_hit_group)
      - record: wmber:group_affected
        # A receiver counts for the largest of its groups, so a region hides its transmitters.
        expr: >
          count without (device, service_id) (
            wmber:member_group_size == on (job, instance, device) group_left
            max by (job, instance, device) (wmber:member_group_size)
          ) >= on (job, instance) group_left wmber:hits_needed

      - record: wmber:device_affected
        expr: >
          (wmber:viewer_hit == 1)
          unless on (job, instance, service_id) wmber:source_affected
          unless on (job, instance, device) wmber:member_in_hit_group

      - record: wmber:member_gone
        # For each label of a receiver that was online 15 minutes ago: 1 if it is not now, else 0.
        expr: >
          (wmber:receiver_group unless on (job, instance, device) wmber_receiver_presence{presence="online"}
            or wmber:receiver_group * 0)
          and on (job, instance, device) wmber_receiver_presence{presence="online"} offset 15m

      # The waits let the reports of one burst come in, over an interval and a scrape.
      - alert: WmberSourceIncident
        expr: wmber:source_affected
        for: 30s
        labels: {severity: critical, scope: source}
        annotations:
          summary: 'Nearly all viewers of service {{ or $labels.service_id "unnamed" }} have a fault: {{ $value }}'
      - alert: WmberGroupIncident
        expr: wmber:group_affected
        for: 30s
        labels: {severity: critical, scope: group}
        annotations:
          summary: 'Nearly all with {{ $labels.group_name }}={{ $labels.group_value }} have a fault: {{ $value }}'
      - alert: WmberGroupSilent
        # Not if the collector has lost the broker, which makes every receiver seem silent.
        expr: >
          sum without (device) (wmber:member_gone) >= 4
          and avg without (device) (wmber:member_gone) >= 0.8
          unless on (job, instance) min_over_time(wmber_collector_connected{output="metrics"}[5m]) == 0
        for: 2m
        labels: {severity: critical, scope: group}
        annotations:
          summary: 'Nearly all with {{ $labels.group_name }}={{ $labels.group_value }} have gone: {{ $value }}'
