rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a lasting poor picture alerts, a short one or one that has expired does not
    interval: 1m
    input_series:
      - series: 'wmber_mos{device="poor",service_id="1"}'
        values: 2x20
      - series: 'wmber_mos{device="bursts",service_id="1"}'
        values: 1 1 4 1 1 4 1 1 4 1 1 4
      - series: 'wmber_mos{device="blip",service_id="1"}'
        values: 5 5 1 5x17
      - series: 'wmber_mos{device="expired",service_id="1"}'
        values: 1x7 stale
      - series: 'wmber_mos_scrambled{device="pay",service_id="1"}'
        values: 2x20
    alert_rule_test:
      - {eval_time: 4m, alertname: WmberPoorPicture, exp_alerts: []}
      - eval_time: 10m
        alertname: WmberPoorPicture
        exp_alerts:
          - exp_labels: {severity: warning, device: poor, service_id: "1"}
            exp_annotations: {summary: "poor averages MOS 2.0"}
          - exp_labels: {severity: warning, device: bursts, service_id: "1"}
            exp_annotations: {summary: "bursts averages MOS 2.0"}
          - exp_labels: {severity: warning, device: pay, service_id: "1"}
            exp_annotations: {summary: "pay averages MOS 2.0"}

  - name: a source that stays dead alerts, a short one does not
    interval: 1m
    input_series:
      - series: 'wmber_alarm{device="a",service_id="1",alarm="still"}'
        values: 1x10
      - series: 'wmber_alarm{device="b",service_id="1",alarm="black"}'
        values: 1x2 stale
    alert_rule_test:
      - {eval_time: 4m, alertname: WmberDeadSource, exp_alerts: []}
      - eval_time: 6m
        alertname: WmberDeadSource
        exp_alerts:
          - exp_labels: {severity: warning, device: a, service_id: "1", alarm: still}
            exp_annotations: {summary: "a gets a still picture"}

  - name: no signal alerts, a scrambled service does not
    interval: 1m
    input_series:
      - series: 'wmber_service_info{device="a",state="no_signal"}'
        values: 1x10
      - series: 'wmber_service_info{device="b",state="scrambled"}'
        values: 1x10
    alert_rule_test:
      - {eval_time: 4m, alertname: WmberNoPicture, exp_alerts: []}
      - eval_time: 6m
        alertname: WmberNoPicture
        exp_alerts:
          - exp_labels: {severity: warning, device: a}
            exp_annotations: {summary: "a has no signal, or nothing that it can decode"}

  - name: video that stays lost alerts, a short loss or another alarm does not
    interval: 1m
    input_series:
      - series: 'wmber_alarm{device="a",service_id="1",alarm="video_lost"}'
        values: 1x10
      - series: 'wmber_alarm{device="b",service_id="1",alarm="video_lost"}'
        values: 1x2 stale
      - series: 'wmber_alarm{device="c",service_id="1",alarm="scrambled"}'
        values: 1x10
    alert_rule_test:
      - {eval_time: 4m, alertname: WmberVideoLost, exp_alerts: []}
      - eval_time: 6m
        alertname: WmberVideoLost
        exp_alerts:
          - exp_labels: {severity: warning, device: a, service_id: "1", alarm: video_lost}
            exp_annotations: {summary: "a has a signal, but has lost the pictures of a service"}

  - name: a silent receiver alerts, one that is switched off does not
    interval: 1m
    input_series:
      - series: 'wmber_receiver_presence{device="a",presence="silent"}'
        values: 1x15
      - series: 'wmber_receiver_presence{device="b",presence="offline"}'
        values: 1x15
    alert_rule_test:
      - {eval_time: 9m, alertname: WmberReceiverSilent, exp_alerts: []}
      - eval_time: 11m
        alertname: WmberReceiverSilent
        exp_alerts:
          - exp_labels: {severity: info, device: a, presence: silent}
            exp_annotations: {summary: "a sends no reports, and has not said goodbye"}

  - name: a clock that runs ahead alerts, a backlog that clears does not
    interval: 1m
    input_series:
      - series: 'wmber_report_lag_seconds{device="a"}'
        values: -3600x40
      - series: 'wmber_report_lag_seconds{device="b"}'
        values: 9000 4000 0x38
    alert_rule_test:
      - eval_time: 35m
        alertname: WmberReportsLag
        exp_alerts:
          - exp_labels: {severity: info, device: a}
            exp_annotations: {summary: "a has a wrong clock, or a backlog that does not clear"}

  - name: a service that is poor on many receivers alerts, one with a single viewer does not
    interval: 1m
    input_series:
      - {series: 'wmber_mos{device="r0",service_id="7"}', values: 5x4 2x10}
      - {series: 'wmber_mos{device="r1",service_id="7"}', values: 5x4 2x10}
      - {series: 'wmber_mos{device="r2",service_id="7"}', values: 5x4 2x10}
      - {series: 'wmber_mos{device="r3",service_id="7"}', values: 5x4 2x10}
      - {series: 'wmber_mos{device="r4",service_id="7"}', values: 5x4 2x10}
      - {series: 'wmber_mos{device="r5",service_id="7"}', values: 5x4 2x10}
      - {series: 'wmber_mos{device="r6",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r7",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r8",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r9",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r10",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r11",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r12",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r13",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r14",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r15",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r16",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r17",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r18",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="r19",service_id="7"}', values: 5x15}
      - {series: 'wmber_mos{device="alone",service_id="8"}', values: 1x15}
    alert_rule_test:
      - {eval_time: 4m, alertname: WmberServiceDegraded, exp_alerts: []}
      - eval_time: 8m
        alertname: WmberServiceDegraded
        exp_alerts:
          - exp_labels: {severity: critical, service_id: "7"}
            exp_annotations: {summary: "Service 7 is poor on 30% of its receivers"}

  - name: losing most of a fleet alerts, losing most of a handful does not
    interval: 1m
    input_series:
      - series: 'wmber_receivers{instance="big",presence="online"}'
        values: 1000x14 300x10
      - series: 'wmber_receivers{instance="small",presence="online"}'
        values: 3x14 1x10
    alert_rule_test:
      - {eval_time: 14m, alertname: WmberReceiversVanished, exp_alerts: []}
      - eval_time: 18m
        alertname: WmberReceiversVanished
        exp_alerts:
          - exp_labels: {severity: critical, instance: big, presence: online}
            exp_annotations: {summary: "Over half of the receivers that were online ten minutes ago are gone"}

  - name: a collector loses its broker and then stops
    interval: 1m
    input_series:
      - series: 'wmber_collector_connected{instance="c",output="database"}'
        values: 1x4 0x4 stale
    alert_rule_test:
      - {eval_time: 4m, alertname: WmberCollectorDisconnected, exp_alerts: []}
      - eval_time: 8m
        alertname: WmberCollectorDisconnected
        exp_alerts:
          - exp_labels: {severity: critical, instance: c, output: database}
            exp_annotations: {summary: "c has no broker for its database output"}
      - {eval_time: 8m, alertname: WmberCollectorGone, exp_alerts: []}
      - {eval_time: 8m, alertname: WmberCollectorMissing, exp_alerts: []}
      - eval_time: 13m
        alertname: WmberCollectorGone
        exp_alerts:
          - exp_labels: {severity: critical, instance: c, output: database}
            exp_annotations: {summary: "c has stopped; start it again with the same client id"}
      - eval_time: 13m
        alertname: WmberCollectorMissing
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No collector is being scraped"}

  - name: a database that stays down alerts, a restart does not
    interval: 1m
    input_series:
      - series: 'wmber_collector_write_failures_total{instance="down"}'
        values: 0+30x10
      - series: 'wmber_collector_write_failures_total{instance="restart"}'
        values: 0 0 0 0 9x6
    alert_rule_test:
      - eval_time: 5m
        alertname: WmberDatabaseFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: down}
            exp_annotations: {summary: "down cannot store reports, and the broker's queue is filling"}

  - name: unreadable messages alert, duplicates do not
    interval: 1m
    input_series:
      - series: 'wmber_collector_messages_total{instance="c",outcome="newer_schema"}'
        values: 0x4 1x30
      - series: 'wmber_collector_messages_total{instance="c",outcome="late"}'
        values: 0+5x35
    alert_rule_test:
      - eval_time: 6m
        alertname: WmberMessagesDropped
        exp_alerts:
          - exp_labels: {severity: warning, instance: c, outcome: newer_schema}
            exp_annotations: {summary: "c drops messages: newer_schema"}
      - {eval_time: 25m, alertname: WmberMessagesDropped, exp_alerts: []}
