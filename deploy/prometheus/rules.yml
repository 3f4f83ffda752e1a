# Alerts on the health of graphtide itself. All workers of one deployment share a `job`.
groups:
  - name: graphtide
    rules:
      - alert: GraphtideDown
        expr: up{job=~".*graphtide.*"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The worker {{ $labels.instance }} does not answer.

      # A worker that leaves service discovery has no `up` to be 0. A job is missed for a day, so
      # that another deployment's workers do not hide it; with no job at all, this never ends.
      - alert: GraphtideAbsent
        expr: |
          (
            group by (job) (last_over_time(up{job=~".*graphtide.*"}[1d]))
            unless group by (job) (up{job=~".*graphtide.*"})
          )
          or on () absent(up{job=~".*graphtide.*"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Prometheus finds no worker{{ with $labels.job }} of the job {{ . }}{{ end }}.

      # An average, since a worker that keeps failing is ready for a moment at each new try.
      - alert: GraphtideUnready
        expr: avg_over_time(graphtide_ready[5m]) < 0.5
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The worker {{ $labels.instance }} is not doing its work. Its /readyz says why.

      # A backlog that is being worked off needs nobody.
      - alert: GraphtideLagging
        expr: |
          sum by (job, stage) (graphtide_lag_records) > 1000
          and sum by (job, stage) (deriv(graphtide_lag_records[10m])) >= 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The {{ $labels.stage }} stage is {{ $value | humanize }} records behind and not catching up.

      - alert: GraphtideWatermarkStalled
        expr: graphtide_watermark_wait_seconds > graphtide_graph_expected_wait_seconds
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: A graph has edges whose step does not close, so it raises no alerts.
          description: Look for an input partition that lags, or a producer whose times stand still.

      - alert: GraphtideInputSilent
        expr: sum by (job) (rate(graphtide_ingested_records_total[5m])) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: No input record has arrived for 15 minutes.

      - alert: GraphtideRejectingRecords
        expr: |
          sum by (job, code) (rate(graphtide_rejected_records_total{code!~"limit_.*"}[10m]))
          > on (job) group_left 0.01 * sum by (job) (rate(graphtide_ingested_records_total[10m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of the input is rejected as {{ $labels.code }}. The rejected topic says why.

      - alert: GraphtideLimitPassed
        expr: sum by (job, code) (increase(graphtide_rejected_records_total{code=~"limit_.*"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Input is rejected as {{ $labels.code }}. Mend the producer or raise the limit.

      # These two count while a worker starts, before any scrape has seen the 0. Hence `unless`.
      - alert: GraphtideOffsetsLost
        expr: |
          increase(graphtide_lost_records_total[1h]) > 0
          or (graphtide_lost_records_total > 0 unless graphtide_lost_records_total offset 1h)
        labels: { severity: critical }
        annotations:
          summary: Records aged out of Kafka before they were read. The log of {{ $labels.instance }} names the topic.

      - alert: GraphtideCheckpointDamaged
        expr: |
          increase(graphtide_damaged_checkpoints_total[1h]) > 0
          or (graphtide_damaged_checkpoints_total > 0 unless graphtide_damaged_checkpoints_total offset 1h)
        labels: { severity: warning }
        annotations:
          summary: The worker {{ $labels.instance }} passed over a damaged checkpoint.

      - alert: GraphtideGraphFailed
        expr: graphtide_graph_failed == 1
        labels: { severity: critical }
        annotations:
          summary: A graph has failed, and its edges are rejected until `graphtide reset`.

      - alert: GraphtidePartitionBlocked
        expr: max by (job, topic, partition) (graphtide_blocked_partition)
        labels: { severity: critical }
        annotations:
          summary: A transaction hangs in partition {{ $labels.partition }} of {{ $labels.topic }}. The log has the remedy.

      - alert: GraphtideGraphSilent
        expr: max by (job, graph) (graphtide_graph_silent) == 1
        labels: { severity: critical }
        annotations:
          summary: A graph has had no edges for far longer than its past makes likely.

      # A notice stands for 10 minutes after its cause was last seen, so what happened once does
      # not fire a rule that waits for 15. The worker's log and page have each notice in full.
      - alert: GraphtideRejectionsGoOn
        expr: max by (job, subject) (graphtide_notice{kind="rejected"})
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Input keeps being rejected as {{ $labels.subject }}. The log says why.

      - alert: GraphtideEdgesLate
        expr: max by (job, graph) (graphtide_notice{kind="late_edges"})
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A large share of a graph's edges come after their step has closed.

      - alert: GraphtideEdgesRedated
        expr: max by (job, graph) (graphtide_notice{kind="redated_edges"})
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A graph keeps getting edges with no time, or with one far ahead.

      - alert: GraphtideClockFast
        expr: max by (job, graph) (graphtide_notice{kind="fast_clock"})
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A graph keeps getting edges dated ahead of the clock, which wait to be scored.

      - alert: GraphtideStrayTimes
        expr: max by (job, graph) (graphtide_notice{kind="stray_time"})
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A graph keeps getting edges dated far beyond its own time, which are set aside.

      - alert: GraphtideFieldMissing
        expr: max by (job, subject) (graphtide_notice{kind="missing_field"})
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: No record has the field that {{ $labels.subject }} names. The log has the nearest.

      - alert: GraphtideInputTopicCreated
        expr: max by (job, subject) (graphtide_notice{kind="topic_created"})
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The input topic {{ $labels.subject }} had to be created, and holds no record. Check its name.

      - alert: GraphtideBrokerUnreachable
        expr: max by (job, instance, subject) (graphtide_notice{kind="broker_unreachable"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A broker advertises {{ $labels.subject }}, which the worker {{ $labels.instance }} cannot reach.

      - alert: GraphtideNothingRead
        expr: max by (job, subject) (graphtide_notice{kind="nothing_read"})
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Records are passed over, and [{{ $labels.subject }}] reads none. Check its filters.

      - alert: GraphtideRegistryUnavailable
        expr: max by (job) (graphtide_notice{kind="registry_unavailable"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The schema registry cannot be asked, so the input is held back.
