# Each alert has an entry in docs/runbook.md and cases in rules.test.yml.
# Aggregating drops the instance, so that a restart or a second monitor neither resets nor doubles an alert.
groups:
  - name: gridloop-feeders
    rules:
      - alert: GridloopNoPrice
        # A price is at most 7 minutes old before the next. This allows for one that is missed.
        expr: max by (feeder) (label_replace(gridloop_data_age_seconds{kind="price"}, "feeder", "$1", "source", "(.*)")) > 750
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.feeder }} has had no price for {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#gridloopnoprice

      - alert: GridloopFeederOverLimit
        expr: max by (feeder) (gridloop_feeder_load_kw - gridloop_feeder_limit_kw) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.feeder }} is {{ printf "%.0f" $value }} kW over its limit.'
          runbook: docs/runbook.md#gridloopfeederoverlimit

      - alert: GridloopNetworkViolation
        expr: max by (feeder) (gridloop_network_violations) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A voltage or a loading on {{ $labels.feeder }} is out of bounds."
          runbook: docs/runbook.md#gridloopnetworkviolation

      - alert: GridloopLowDiversity
        # LOW_ENTROPY in contracts/demand_curve.py.
        expr: min by (feeder) (gridloop_demand_curve_entropy) < 0.1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Devices on {{ $labels.feeder }} have lost their diversity."
          runbook: docs/runbook.md#gridlooplowdiversity

      - alert: GridloopLedgerOutOfBalance
        expr: max by (feeder) (gridloop_ledger_imbalance_usd) > 0
        labels: {severity: critical}
        annotations:
          summary: "The ledger of {{ $labels.feeder }} is out of balance by {{ $value }} USD."
          runbook: docs/runbook.md#gridloopledgeroutofbalance

  - name: gridloop-inputs
    rules:
      - record: feeder:gridloop_devices:share
        expr: >-
          max by (feeder, device, state) (gridloop_feeder_devices)
          / on (feeder, device) group_left
          sum by (feeder, device) (max by (feeder, device, state) (gridloop_feeder_devices))

      - alert: GridloopDevicesSilent
        # Some are always offline.
        expr: feeder:gridloop_devices:share{state="silent"} > 0.2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "On {{ $labels.feeder }}, {{ $value | humanizePercentage }} of {{ $labels.device }} devices are silent."
          runbook: docs/runbook.md#gridloopdevicessilent

      - alert: GridloopDevicesNotFollowing
        expr: feeder:gridloop_devices:share{state="not_following"} > 0.1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "On {{ $labels.feeder }}, {{ $value | humanizePercentage }} of {{ $labels.device }} devices do not follow their signals."
          runbook: docs/runbook.md#gridloopdevicesnotfollowing

      - alert: GridloopFeedStale
        expr: max by (feed, subject) (gridloop_feed_stale) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.feed }} feed for {{ $labels.subject }} is stale."
          runbook: docs/runbook.md#gridloopfeedstale

      - alert: GridloopPeakTriggerBlocked
        expr: max by (cause) (gridloop_peak_trigger_blocked) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The peak trigger can call no event today: {{ $labels.cause }}."
          runbook: docs/runbook.md#gridlooppeaktriggerblocked

      - alert: GridloopDataStale
        # Seen on the topics, and so also when the feeds service is gone.
        expr: >-
          max by (kind, source) (gridloop_data_age_seconds{kind=~"wholesale|head"}) > 1800
          or max by (kind, source) (gridloop_data_age_seconds{kind="weather"}) > 3 * 3600
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No {{ $labels.kind }} data for {{ $labels.source }} for {{ $value | humanizeDuration }}."
          runbook: docs/runbook.md#gridloopdatastale

      - alert: GridloopManyRejections
        expr: sum by (service, topic) (increase(gridloop_rejections_total[15m])) > 50
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} is rejecting many messages on {{ $labels.topic }}."
          runbook: docs/runbook.md#gridloopmanyrejections

      - alert: GridloopEnrolmentRefused
        expr: sum by (topic) (increase(gridloop_rejections_total{topic=~"feeders|homes|controls"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A record on {{ $labels.topic }} was refused, so what was asked for may not be in force."
          runbook: docs/runbook.md#gridloopenrolmentrefused

  - name: gridloop-pipeline
    rules:
      - record: service:gridloop_lag_records:sum
        expr: >-
          sum by (service) (gridloop_lag_records)
          or label_replace(max(sum by (instance) (gridloop_monitor_lag_records)), "service", "monitor", "", "")

      - alert: GridloopFeederSetAside
        expr: max by (service, feeder) (gridloop_set_aside_intervals) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.service }} has set {{ $labels.feeder }} aside after a fault."
          runbook: docs/runbook.md#gridloopfeedersetaside

      - alert: GridloopLagGrowing
        expr: >-
          service:gridloop_lag_records:sum > 500
          and service:gridloop_lag_records:sum > service:gridloop_lag_records:sum offset 10m
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} is falling behind its input."
          runbook: docs/runbook.md#gridlooplaggrowing

      - alert: GridloopDegradedIntervals
        # The window is shorter than the wait, so that one bad interval passes.
        expr: sum by (service) (increase(gridloop_degraded_intervals_total[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} keeps deciding with inputs missing."
          runbook: docs/runbook.md#gridloopdegradedintervals

      - alert: GridloopClockSilent
        expr: min(gridloop_data_age_seconds{kind="ticks"}) > 330
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No tick has come for {{ $value | humanizeDuration }}, so nothing is being decided."
          runbook: docs/runbook.md#gridloopclocksilent

      - alert: GridloopServiceDown
        expr: min by (component) (up{job="gridloop"}) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A copy of {{ $labels.component }} does not answer."
          runbook: docs/runbook.md#gridloopservicedown

      - alert: GridloopGatewayFull
        expr: >-
          max(gridloop_gateway_streams / (gridloop_gateway_most_streams > 0)) > 0.9
          or max(gridloop_gateway_connections / gridloop_gateway_most_connections) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A gateway has {{ $value | humanizePercentage }} of the streams or connections that it may hold."
          runbook: docs/runbook.md#gridloopgatewayfull

      - alert: GridloopMonitorAbsent
        expr: absent(gridloop_fleet_homes)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The monitor shows no figures, so the alerts about feeders cannot fire."
          runbook: docs/runbook.md#gridloopmonitorabsent

      - alert: GridloopRedisDown
        expr: min(gridloop_monitor_redis_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The monitor cannot reach Redis, so history and bills cannot be shown."
          runbook: docs/runbook.md#gridloopredisdown
