# promtool test rules deploy/prometheus/rules.test.yml
# Each rule meets one case in which it must fire and one or more in which it must not.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: down, but not for a restart or another job
    interval: 1m
    input_series:
      - { series: 'up{job="graphtide", instance="dead"}', values: 1 0x10 }
      - { series: 'up{job="graphtide", instance="restarted"}', values: 1x7 0 0 0 }
      - { series: 'up{job="other", instance="dead"}', values: 0x10 }
    alert_rule_test:
      - alertname: GraphtideDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: graphtide, instance: dead }
            exp_annotations: { summary: The worker dead does not answer. }

  - name: a job whose workers all vanish, but not one whose workers are replaced
    interval: 1m
    input_series:
      - { series: 'up{job="graphtide", instance="a"}', values: 1 1 stale }
      - { series: 'up{job="graphtide", instance="b"}', values: 1 1 stale }
      - { series: 'up{job="graphtide-test", instance="old"}', values: 1 1 stale }
      - { series: 'up{job="graphtide-test", instance="new"}', values: _x4 1x10 }
      - { series: 'up{job="other", instance="a"}', values: 1 1 stale }
    alert_rule_test:
      - { alertname: GraphtideAbsent, eval_time: 6m, exp_alerts: [] }
      - alertname: GraphtideAbsent
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: graphtide }
            exp_annotations: { summary: Prometheus finds no worker of the job graphtide. }

  - name: no worker at all, in one alert, and still after a day
    interval: 1m
    input_series:
      - { series: 'up{job="graphtide", instance="a"}', values: 1 1 stale }
    alert_rule_test:
      - alertname: GraphtideAbsent
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: graphtide }
            exp_annotations: { summary: Prometheus finds no worker of the job graphtide. }
      - alertname: GraphtideAbsent
        eval_time: 25h
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: Prometheus finds no worker. }

  - name: unready throughout or mostly, but not for a start or a rebalance
    interval: 1m
    input_series:
      - { series: 'graphtide_ready{job="g", instance="stopped"}', values: 1x4 0x10 }
      - { series: 'graphtide_ready{job="g", instance="failing"}', values: 1x3 0 0 0 1 0 0 0 1 0 0 0 1 }
      - { series: 'graphtide_ready{job="g", instance="started"}', values: _x12 0 0 0 1 }
      - { series: 'graphtide_ready{job="g", instance="rebalanced"}', values: 1x12 0 1 0 }
    alert_rule_test:
      - alertname: GraphtideUnready
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, job: g, instance: stopped }
            exp_annotations: { summary: The worker stopped is not doing its work. Its /readyz says why. }
          - exp_labels: { severity: critical, job: g, instance: failing }
            exp_annotations: { summary: The worker failing is not doing its work. Its /readyz says why. }

  - name: lag that grows or stands, but not lag that is small or shrinks
    interval: 1m
    input_series:
      - { series: 'graphtide_lag_records{job="grows", stage="ingest", partition="0"}', values: 0+500x30 }
      - { series: 'graphtide_lag_records{job="grows", stage="ingest", partition="1"}', values: 0+500x30 }
      - { series: 'graphtide_lag_records{job="stands", stage="tracker"}', values: 5000x30 }
      - { series: 'graphtide_lag_records{job="small", stage="ingest"}', values: 0+10x30 }
      - { series: 'graphtide_lag_records{job="shrinks", stage="ingest"}', values: 900000-1000x30 }
    alert_rule_test:
      - alertname: GraphtideLagging
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: grows, stage: ingest }
            exp_annotations: { summary: The ingest stage is 30k records behind and not catching up. }
          - exp_labels: { severity: warning, job: stands, stage: tracker }
            exp_annotations: { summary: The tracker stage is 5k records behind and not catching up. }

  - name: a stalled watermark, but not a quiet graph or a step of a day
    interval: 1m
    input_series:
      - { series: 'graphtide_graph_expected_wait_seconds{job="g", graph="stalled"}', values: 75x20 }
      - { series: 'graphtide_watermark_wait_seconds{job="g", graph="stalled"}', values: 0+60x20 }
      - { series: 'graphtide_graph_expected_wait_seconds{job="g", graph="quiet"}', values: 75x20 }
      - { series: 'graphtide_watermark_wait_seconds{job="g", graph="quiet"}', values: 0x20 }
      - { series: 'graphtide_graph_expected_wait_seconds{job="g", graph="slow"}', values: 86415x20 }
      - { series: 'graphtide_watermark_wait_seconds{job="g", graph="slow"}', values: 0+60x20 }
    alert_rule_test:
      - alertname: GraphtideWatermarkStalled
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: g, graph: stalled }
            exp_annotations:
              summary: A graph has edges whose step does not close, so it raises no alerts.
              description: Look for an input partition that lags, or a producer whose times stand still.

  - name: silent input, but not one idle worker of two
    interval: 1m
    input_series:
      - { series: 'graphtide_ingested_records_total{job="silent"}', values: 0+100x10 1000x20 }
      - { series: 'graphtide_ingested_records_total{job="busy", instance="a"}', values: 0+100x30 }
      - { series: 'graphtide_ingested_records_total{job="busy", instance="b"}', values: 0x30 }
    alert_rule_test:
      - { alertname: GraphtideInputSilent, eval_time: 20m, exp_alerts: [] }
      - alertname: GraphtideInputSilent
        eval_time: 26m
        exp_alerts:
          - exp_labels: { severity: warning, job: silent }
            exp_annotations: { summary: No input record has arrived for 15 minutes. }

  - name: many rejections or any limit, but not a stray bad record
    interval: 1m
    input_series:
      - { series: 'graphtide_ingested_records_total{job="j"}', values: 0+1000x30 }
      - { series: 'graphtide_rejected_records_total{job="j", code="bad_time"}', values: 0+50x30 }
      - { series: 'graphtide_rejected_records_total{job="j", code="not_json"}', values: 0+1x30 }
      - { series: 'graphtide_rejected_records_total{job="j", code="limit_nodes"}', values: 0x5 1x25 }
    alert_rule_test:
      - alertname: GraphtideRejectingRecords
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, code: bad_time }
            exp_annotations: { summary: Over 1% of the input is rejected as bad_time. The rejected topic says why. }
      - alertname: GraphtideLimitPassed
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, code: limit_nodes }
            exp_annotations: { summary: Input is rejected as limit_nodes. Mend the producer or raise the limit. }
      - { alertname: GraphtideLimitPassed, eval_time: 30m, exp_alerts: [] }

  - name: losses and damage for an hour, even those from before the first scrape
    interval: 1m
    input_series:
      - { series: 'graphtide_lost_records_total{instance="running"}', values: 0x70 40x80 }
      - { series: 'graphtide_lost_records_total{instance="new"}', values: _x70 40x80 }
      - { series: 'graphtide_lost_records_total{instance="sound"}', values: 0x150 }
      - { series: 'graphtide_damaged_checkpoints_total{instance="new"}', values: _x70 1x80 }
      - { series: 'graphtide_damaged_checkpoints_total{instance="sound"}', values: 0x150 }
    alert_rule_test:
      - alertname: GraphtideOffsetsLost
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: critical, instance: running }
            exp_annotations: { summary: Records aged out of Kafka before they were read. The log of running names the topic. }
          - exp_labels: { severity: critical, instance: new }
            exp_annotations: { summary: Records aged out of Kafka before they were read. The log of new names the topic. }
      - alertname: GraphtideCheckpointDamaged
        eval_time: 75m
        exp_alerts:
          - exp_labels: { severity: warning, instance: new }
            exp_annotations: { summary: The worker new passed over a damaged checkpoint. }
      - { alertname: GraphtideOffsetsLost, eval_time: 140m, exp_alerts: [] }
      - { alertname: GraphtideCheckpointDamaged, eval_time: 140m, exp_alerts: [] }

  - name: a failed graph, but not its neighbour
    interval: 1m
    input_series:
      - { series: 'graphtide_graph_failed{graph="broken"}', values: 0 1 }
      - { series: 'graphtide_graph_failed{graph="sound"}', values: 0 0 }
    alert_rule_test:
      - alertname: GraphtideGraphFailed
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: critical, graph: broken }
            exp_annotations:
              summary: A graph has failed, and its edges are rejected until `graphtide reset`.

  - name: a blocked partition once, however many workers see it, until it is repaired
    interval: 1m
    input_series:
      - { series: 'graphtide_blocked_partition{job="j", instance="a", topic="t", partition="3"}', values: 1 1 stale }
      - { series: 'graphtide_blocked_partition{job="j", instance="b", topic="t", partition="3"}', values: 1 1 stale }
    alert_rule_test:
      - alertname: GraphtidePartitionBlocked
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: critical, job: j, topic: t, partition: "3" }
            exp_annotations:
              summary: A transaction hangs in partition 3 of t. The log has the remedy.
      - { alertname: GraphtidePartitionBlocked, eval_time: 2m, exp_alerts: [] }

  - name: a silent graph until its edges return, but not its neighbour
    interval: 1m
    input_series:
      - { series: 'graphtide_graph_silent{job="j", instance="a", graph="stopped"}', values: 0 1 1 0 }
      - { series: 'graphtide_graph_silent{job="j", instance="a", graph="flowing"}', values: 0x3 }
    alert_rule_test:
      - alertname: GraphtideGraphSilent
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: critical, job: j, graph: stopped }
            exp_annotations: { summary: A graph has had no edges for far longer than its past makes likely. }
      - { alertname: GraphtideGraphSilent, eval_time: 3m, exp_alerts: [] }

  - name: each notice while it stands, once for all workers, but not a brief one
    interval: 1m
    input_series:
      - { series: 'graphtide_notice{job="j", instance="a", kind="rejected", subject="too_old"}', values: 1x20 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="rejected", subject="not_json"}', values: _x10 1x10 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="late_edges", graph="flows"}', values: 1x20 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="late_edges", graph="once"}', values: _x10 1x10 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="redated_edges", graph="clocks"}', values: 1x20 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="redated_edges", graph="once"}', values: _x10 1x10 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="fast_clock", graph="clocks"}', values: 1x20 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="fast_clock", graph="once"}', values: _x10 1x10 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="stray_time", graph="dates"}', values: 1x20 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="stray_time", graph="once"}', values: _x10 1x10 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="missing_field", subject="input.time"}', values: 1x20 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="nothing_read", subject="input"}', values: 1x20 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="registry_unavailable", subject=""}', values: 1x20 stale }
      - { series: 'graphtide_notice{job="j", instance="b", kind="missing_field", subject="input.time"}', values: 1x20 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="missing_field", subject="input.op"}', values: _x17 1x3 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="topic_created", subject="flwos"}', values: 1x20 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="topic_created", subject="new"}', values: _x17 1x3 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="broker_unreachable", subject="kafka:9092"}', values: 1x20 stale }
      - { series: 'graphtide_notice{job="j", instance="a", kind="broker_unreachable", subject="restarted:9092"}', values: _x17 1x3 stale }
    alert_rule_test:
      - alertname: GraphtideRejectionsGoOn
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, subject: "too_old" }
            exp_annotations:
              summary: Input keeps being rejected as too_old. The log says why.
      - { alertname: GraphtideRejectionsGoOn, eval_time: 22m, exp_alerts: [] }
      - alertname: GraphtideEdgesLate
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, graph: "flows" }
            exp_annotations:
              summary: A large share of a graph's edges come after their step has closed.
      - { alertname: GraphtideEdgesLate, eval_time: 22m, exp_alerts: [] }
      - alertname: GraphtideEdgesRedated
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, graph: "clocks" }
            exp_annotations:
              summary: A graph keeps getting edges with no time, or with one far ahead.
      - { alertname: GraphtideEdgesRedated, eval_time: 22m, exp_alerts: [] }
      - alertname: GraphtideStrayTimes
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, graph: "dates" }
            exp_annotations:
              summary: A graph keeps getting edges dated far beyond its own time, which are set aside.
      - alertname: GraphtideClockFast
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, graph: "clocks" }
            exp_annotations:
              summary: A graph keeps getting edges dated ahead of the clock, which wait to be scored.
      - { alertname: GraphtideClockFast, eval_time: 22m, exp_alerts: [] }
      - alertname: GraphtideFieldMissing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, subject: "input.time" }
            exp_annotations:
              summary: No record has the field that input.time names. The log has the nearest.
      - { alertname: GraphtideFieldMissing, eval_time: 22m, exp_alerts: [] }
      - alertname: GraphtideInputTopicCreated
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, subject: "flwos" }
            exp_annotations:
              summary: The input topic flwos had to be created, and holds no record. Check its name.
      - { alertname: GraphtideInputTopicCreated, eval_time: 22m, exp_alerts: [] }
      - alertname: GraphtideBrokerUnreachable
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: j, instance: a, subject: "kafka:9092" }
            exp_annotations:
              summary: A broker advertises kafka:9092, which the worker a cannot reach.
      - { alertname: GraphtideBrokerUnreachable, eval_time: 22m, exp_alerts: [] }
      - alertname: GraphtideNothingRead
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: j, subject: "input" }
            exp_annotations:
              summary: Records are passed over, and [input] reads none. Check its filters.
      - alertname: GraphtideRegistryUnavailable
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: j }
            exp_annotations:
              summary: The schema registry cannot be asked, so the input is held back.
