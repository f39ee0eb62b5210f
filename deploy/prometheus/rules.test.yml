# promtool test rules deploy/prometheus/rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a healthy hour, with the blips that one has
    interval: 1m
    input_series:
      - {series: 'gridloop_data_age_seconds{kind="price", source="oak"}', values: 300x20 120+60x9 120x30}
      - {series: 'gridloop_data_age_seconds{kind="wholesale", source="LZ_NORTH"}', values: 0+60x20 300x39}
      - {series: 'gridloop_data_age_seconds{kind="weather", source="dallas"}', values: 0+60x60}
      - {series: 'gridloop_data_age_seconds{kind="head", source="oak"}', values: 200x60}
      - {series: 'gridloop_data_age_seconds{kind="ticks", source="clock"}', values: 100x60}
      - {series: 'gridloop_feeder_load_kw{feeder="oak"}', values: 850x20 930x9 890x30}
      - {series: 'gridloop_feeder_limit_kw{feeder="oak"}', values: 900x60}
      - {series: 'gridloop_feeder_load_kw{feeder="no-limit"}', values: 5000x60}
      - {series: 'gridloop_network_violations{feeder="oak"}', values: 0x20 1x9 0x30}
      - {series: 'gridloop_demand_curve_entropy{feeder="oak"}', values: 0.7x10 0.05x19 0.7x30}
      - {series: 'gridloop_ledger_imbalance_usd{feeder="oak"}', values: 0x60}
      - {series: 'gridloop_feeder_devices{feeder="oak", device="hvac", state="reporting"}', values: 35x10 0x19 35x30}
      - {series: 'gridloop_feeder_devices{feeder="oak", device="hvac", state="silent"}', values: 3x10 38x19 3x30}
      - {series: 'gridloop_feeder_devices{feeder="oak", device="hvac", state="not_following"}', values: 2x60}
      - {series: 'gridloop_feed_stale{feed="dispatch", subject="LZ_NORTH"}', values: 1x2 0x58}
      - {series: 'gridloop_peak_trigger_blocked{cause="stale_load"}', values: 1x1 0x59}
      - {series: 'gridloop_rejections_total{service="market", topic="bids"}', values: 0+1x60}
      - {series: 'gridloop_lag_records{service="market", topic="bids", partition="0"}', values: 3x10 9000-500x17 3x32}
      - {series: 'gridloop_monitor_lag_records{topic="bids"}', values: 0+2x60}
      - {series: 'gridloop_degraded_intervals_total{service="market"}', values: 0x20 4x40}
      - {series: 'up{job="gridloop", component="market"}', values: 1x20 0x2 1x37}
      - {series: 'gridloop_fleet_homes', values: 437x20 _x2 437x38}
      - {series: 'gridloop_monitor_redis_up', values: 1x20 0x2 1x37}
      - {series: 'gridloop_gateway_streams', values: 12000x20 24000x5 12000x34}
      - {series: 'gridloop_gateway_most_streams', values: 25000x60}
      - {series: 'gridloop_gateway_connections', values: 12100x20 24100x5 12100x34}
      - {series: 'gridloop_gateway_most_connections', values: 30000x60}
      # A healthy feeder has no sample of this.
      - {series: 'gridloop_set_aside_intervals{service="market", feeder="oak"}', values: _x60}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 60m, exp_samples: []}

  - name: forty thermostats fall silent, beside meters that report
    interval: 1m
    input_series:
      - {series: 'gridloop_feeder_devices{feeder="oak", device="hvac", state="reporting"}', values: 40x4 0x40}
      - {series: 'gridloop_feeder_devices{feeder="oak", device="hvac", state="silent"}', values: 0x4 40x40}
      - {series: 'gridloop_feeder_devices{feeder="oak", device="meter", state="reporting"}', values: 400x45}
    alert_rule_test:
      - {alertname: GridloopDevicesSilent, eval_time: 30m}
      - alertname: GridloopDevicesSilent
        eval_time: 37m
        exp_alerts:
          - exp_labels: {severity: warning, feeder: oak, device: hvac, state: silent}
            exp_annotations:
              summary: On oak, 100% of hvac devices are silent.
              runbook: docs/runbook.md#gridloopdevicessilent

  - name: a quarter of the thermostats ignore their signals, as two monitors say
    interval: 1m
    input_series:
      - {series: 'gridloop_feeder_devices{feeder="oak", device="hvac", state="reporting", instance="a"}', values: 30x40}
      - {series: 'gridloop_feeder_devices{feeder="oak", device="hvac", state="reporting", instance="b"}', values: 30x40}
      - {series: 'gridloop_feeder_devices{feeder="oak", device="hvac", state="not_following", instance="a"}', values: 10x40}
      - {series: 'gridloop_feeder_devices{feeder="oak", device="hvac", state="not_following", instance="b"}', values: 10x40}
    alert_rule_test:
      - {alertname: GridloopDevicesNotFollowing, eval_time: 25m}
      - alertname: GridloopDevicesNotFollowing
        eval_time: 32m
        exp_alerts:
          - exp_labels: {severity: warning, feeder: oak, device: hvac, state: not_following}
            exp_annotations:
              summary: On oak, 25% of hvac devices do not follow their signals.
              runbook: docs/runbook.md#gridloopdevicesnotfollowing

  - name: the market stops
    interval: 1m
    input_series:
      - {series: 'gridloop_data_age_seconds{kind="price", source="oak"}', values: 120+60x20}
      - {series: 'gridloop_data_age_seconds{kind="price", source="elm"}', values: 120x20}
    alert_rule_test:
      - {alertname: GridloopNoPrice, eval_time: 10m}
      - alertname: GridloopNoPrice
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical, feeder: oak}
            exp_annotations:
              summary: oak has had no price for 15m 0s.
              runbook: docs/runbook.md#gridloopnoprice

  - name: a feeder stays over its limit, and two monitors see it
    interval: 1m
    input_series:
      - {series: 'gridloop_feeder_load_kw{feeder="oak", instance="a"}', values: 940x20}
      - {series: 'gridloop_feeder_limit_kw{feeder="oak", instance="a"}', values: 900x20}
      - {series: 'gridloop_feeder_load_kw{feeder="oak", instance="b"}', values: 940x20}
      - {series: 'gridloop_feeder_limit_kw{feeder="oak", instance="b"}', values: 900x20}
    alert_rule_test:
      - {alertname: GridloopFeederOverLimit, eval_time: 14m}
      - alertname: GridloopFeederOverLimit
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, feeder: oak}
            exp_annotations:
              summary: oak is 40 kW over its limit.
              runbook: docs/runbook.md#gridloopfeederoverlimit

  - name: a voltage stays low
    interval: 1m
    input_series:
      - {series: 'gridloop_network_violations{feeder="oak"}', values: 1x20}
    alert_rule_test:
      - {alertname: GridloopNetworkViolation, eval_time: 14m}
      - alertname: GridloopNetworkViolation
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, feeder: oak}
            exp_annotations:
              summary: A voltage or a loading on oak is out of bounds.
              runbook: docs/runbook.md#gridloopnetworkviolation

  - name: devices bid alike
    interval: 1m
    input_series:
      - {series: 'gridloop_demand_curve_entropy{feeder="oak"}', values: 0.05x40}
    alert_rule_test:
      - {alertname: GridloopLowDiversity, eval_time: 29m}
      - alertname: GridloopLowDiversity
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, feeder: oak}
            exp_annotations:
              summary: Devices on oak have lost their diversity.
              runbook: docs/runbook.md#gridlooplowdiversity

  - name: a posting is off by a micro-dollar
    interval: 1m
    input_series:
      - {series: 'gridloop_ledger_imbalance_usd{feeder="oak"}', values: 0x4 0.000001x4}
    alert_rule_test:
      - {alertname: GridloopLedgerOutOfBalance, eval_time: 4m}
      - alertname: GridloopLedgerOutOfBalance
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, feeder: oak}
            exp_annotations:
              summary: The ledger of oak is out of balance by 1e-06 USD.
              runbook: docs/runbook.md#gridloopledgeroutofbalance

  - name: ERCOT and the weather service fall silent
    interval: 1m
    input_series:
      - {series: 'gridloop_feed_stale{feed="dispatch", subject="LZ_NORTH"}', values: 1x10}
      - {series: 'gridloop_feed_stale{feed="weather", subject="dallas"}', values: 1x10}
    alert_rule_test:
      - {alertname: GridloopFeedStale, eval_time: 4m}
      - alertname: GridloopFeedStale
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, feed: dispatch, subject: LZ_NORTH}
            exp_annotations:
              summary: The dispatch feed for LZ_NORTH is stale.
              runbook: docs/runbook.md#gridloopfeedstale
          - exp_labels: {severity: warning, feed: weather, subject: dallas}
            exp_annotations:
              summary: The weather feed for dallas is stale.
              runbook: docs/runbook.md#gridloopfeedstale

  - name: the peak trigger lacks its load
    interval: 1m
    input_series:
      - {series: 'gridloop_peak_trigger_blocked{cause="stale_load"}', values: 0x4 1x10}
      - {series: 'gridloop_peak_trigger_blocked{cause="refused"}', values: 0x15}
    alert_rule_test:
      - {alertname: GridloopPeakTriggerBlocked, eval_time: 6m}
      - alertname: GridloopPeakTriggerBlocked
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, cause: stale_load}
            exp_annotations:
              summary: "The peak trigger can call no event today: stale_load."
              runbook: docs/runbook.md#gridlooppeaktriggerblocked

  - name: nothing reaches the topics
    interval: 1m
    input_series:
      - {series: 'gridloop_data_age_seconds{kind="wholesale", source="LZ_NORTH"}', values: 1800+60x10}
      - {series: 'gridloop_data_age_seconds{kind="head", source="oak"}', values: 1800+60x10}
      - {series: 'gridloop_data_age_seconds{kind="weather", source="dallas"}', values: 10800+60x10}
    alert_rule_test:
      - {alertname: GridloopDataStale, eval_time: 5m}
      - alertname: GridloopDataStale
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, kind: wholesale, source: LZ_NORTH}
            exp_annotations:
              summary: No wholesale data for LZ_NORTH for 40m 0s.
              runbook: docs/runbook.md#gridloopdatastale
          - exp_labels: {severity: critical, kind: head, source: oak}
            exp_annotations:
              summary: No head data for oak for 40m 0s.
              runbook: docs/runbook.md#gridloopdatastale
          - exp_labels: {severity: critical, kind: weather, source: dallas}
            exp_annotations:
              summary: No weather data for dallas for 3h 10m 0s.
              runbook: docs/runbook.md#gridloopdatastale

  - name: a producer sends bad bids
    interval: 1m
    input_series:
      - {series: 'gridloop_rejections_total{service="market", topic="bids"}', values: 0+10x20}
    alert_rule_test:
      - {alertname: GridloopManyRejections, eval_time: 5m}
      - alertname: GridloopManyRejections
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, service: market, topic: bids}
            exp_annotations:
              summary: market is rejecting many messages on bids.
              runbook: docs/runbook.md#gridloopmanyrejections

  - name: one enrolment is refused
    interval: 1m
    input_series:
      - {series: 'gridloop_rejections_total{service="settlement", topic="homes"}', values: 0x9 1x70}
    alert_rule_test:
      - {alertname: GridloopEnrolmentRefused, eval_time: 8m}
      - alertname: GridloopEnrolmentRefused
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, topic: homes}
            exp_annotations:
              summary: A record on homes was refused, so what was asked for may not be in force.
              runbook: docs/runbook.md#gridloopenrolmentrefused
      - {alertname: GridloopEnrolmentRefused, eval_time: 75m}

  - name: a feeder is set aside, and then resumed
    interval: 1m
    input_series:
      - {series: 'gridloop_set_aside_intervals{service="market", feeder="oak"}', values: _x5 1x4 2x4 stale}
    alert_rule_test:
      - {alertname: GridloopFeederSetAside, eval_time: 4m}
      - alertname: GridloopFeederSetAside
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, service: market, feeder: oak}
            exp_annotations:
              summary: market has set oak aside after a fault.
              runbook: docs/runbook.md#gridloopfeedersetaside
      - {alertname: GridloopFeederSetAside, eval_time: 17m}

  - name: a processor and the monitor cannot keep up
    interval: 1m
    input_series:
      - {series: 'gridloop_lag_records{service="bidding", topic="device-readings", partition="0"}', values: 0+100x40}
      - {series: 'gridloop_monitor_lag_records{topic="bids"}', values: 0+100x40}
    alert_rule_test:
      - {alertname: GridloopLagGrowing, eval_time: 20m}
      - alertname: GridloopLagGrowing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, service: bidding}
            exp_annotations:
              summary: bidding is falling behind its input.
              runbook: docs/runbook.md#gridlooplaggrowing
          - exp_labels: {severity: warning, service: monitor}
            exp_annotations:
              summary: monitor is falling behind its input.
              runbook: docs/runbook.md#gridlooplaggrowing

  - name: every interval lacks an input
    interval: 1m
    input_series:
      - {series: 'gridloop_degraded_intervals_total{service="market"}', values: 0x4 1x4 2x4 3x4 4x4 5x4}
    alert_rule_test:
      - {alertname: GridloopDegradedIntervals, eval_time: 15m}
      - alertname: GridloopDegradedIntervals
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, service: market}
            exp_annotations:
              summary: market keeps deciding with inputs missing.
              runbook: docs/runbook.md#gridloopdegradedintervals

  - name: the clocks stop
    interval: 1m
    input_series:
      - {series: 'gridloop_data_age_seconds{kind="ticks", source="clock"}', values: 0+60x10}
    alert_rule_test:
      - {alertname: GridloopClockSilent, eval_time: 5m}
      - alertname: GridloopClockSilent
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No tick has come for 8m 0s, so nothing is being decided.
              runbook: docs/runbook.md#gridloopclocksilent

  - name: one of two workers is down
    interval: 1m
    input_series:
      - {series: 'up{job="gridloop", component="hedge", instance="a"}', values: 0x10}
      - {series: 'up{job="gridloop", component="hedge", instance="b"}', values: 1x10}
    alert_rule_test:
      - {alertname: GridloopServiceDown, eval_time: 4m}
      - alertname: GridloopServiceDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, component: hedge}
            exp_annotations:
              summary: A copy of hedge does not answer.
              runbook: docs/runbook.md#gridloopservicedown

  - name: one gateway of two nears its limit on streams
    interval: 1m
    input_series:
      - {series: 'gridloop_gateway_streams{instance="a"}', values: 950x15}
      - {series: 'gridloop_gateway_streams{instance="b"}', values: 10x15}
      - {series: 'gridloop_gateway_most_streams{instance="a"}', values: 1000x15}
      - {series: 'gridloop_gateway_most_streams{instance="b"}', values: 1000x15}
    alert_rule_test:
      - {alertname: GridloopGatewayFull, eval_time: 9m}
      - alertname: GridloopGatewayFull
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A gateway has 95% of the streams or connections that it may hold.
              runbook: docs/runbook.md#gridloopgatewayfull

  - name: the monitor goes
    interval: 1m
    input_series:
      - {series: 'gridloop_fleet_homes', values: 437x4 stale}
    alert_rule_test:
      - {alertname: GridloopMonitorAbsent, eval_time: 8m}
      - alertname: GridloopMonitorAbsent
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The monitor shows no figures, so the alerts about feeders cannot fire.
              runbook: docs/runbook.md#gridloopmonitorabsent

  - name: Redis goes
    interval: 1m
    input_series:
      - {series: 'gridloop_monitor_redis_up', values: 0x10}
    alert_rule_test:
      - {alertname: GridloopRedisDown, eval_time: 4m}
      - alertname: GridloopRedisDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The monitor cannot reach Redis, so history and bills cannot be shown.
              runbook: docs/runbook.md#gridloopredisdown
