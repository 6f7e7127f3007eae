# promtool test rules rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: just short of every threshold
    interval: 1m
    input_series:
      - {series: 'up{job="bmpcollector"}', values: 1x60}
      - {series: 'bmpcollector_sink_up{sink="kafka"}', values: 1x56 0x3}
      - {series: 'bmpcollector_sink_lag_seconds{sink="kafka"}', values: 299x60}
      - {series: 'bmpcollector_sink_rejected_events_total{sink="kafka"}', values: 7x60}
      - {series: bmpcollector_journal_bytes, values: 79x60}
      - {series: bmpcollector_journal_limit_bytes, values: 100x60}
      - {series: bmpcollector_journal_blocked, values: 0x59 1}
      - {series: bmpcollector_journal_failing, values: 0x59 1}
      - {series: 'bmpcollector_journal_lost_bytes_total{reason="full"}', values: 9x60}
      # The router moves to another collector.
      - {series: 'bmpcollector_session_start_time_seconds{instance="a",router="r1"}', values: 1x20 stale}
      - {series: 'bmpcollector_session_start_time_seconds{instance="b",router="r1"}', values: _x22 1x40}
      - {series: 'bmpcollector_session_sequence_anomalies_total{router="r1",anomaly="reordered"}', values: 0+1x60}
      - {series: 'bmpcollector_session_decode_errors_total{router="r1"}', values: 3x60}
      - {series: 'bmpcollector_peer_downs_total{cause="hold-timer"}', values: 0x57 2x2}
      - {series: 'bmpcollector_peer_downs_total{cause="admin-shutdown"}', values: 0+9x60}
      - {series: 'bmpcollector_session_propagation_arrival_seconds_bucket{router="r1",le="5"}', values: 0+6x60}
      - {series: 'bmpcollector_session_propagation_arrival_seconds_bucket{router="r1",le="10"}', values: 0+10x60}
      - {series: 'bmpcollector_session_propagation_arrival_seconds_bucket{router="r1",le="+Inf"}', values: 0+10x60}
      - {series: 'bmpcollector_propagation_hold_seconds_bucket{router_id="10.0.0.1",le="1"}', values: 0+96x60}
      - {series: 'bmpcollector_propagation_hold_seconds_bucket{router_id="10.0.0.1",le="2.5"}', values: 0+100x60}
      - {series: 'bmpcollector_propagation_hold_seconds_bucket{router_id="10.0.0.1",le="+Inf"}', values: 0+100x60}
      - {series: 'bmpcollector_propagation_samples_total{quality="usable"}', values: 0+6x60}
      - {series: 'bmpcollector_propagation_samples_total{quality="stale"}', values: 0+4x60}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 1h
        exp_samples: []

  - name: past every threshold
    interval: 1m
    input_series:
      - {series: 'up{job="bmpcollector"}', values: 0x60}
      # The sink that is down lags too, and raises one alert only.
      - {series: 'bmpcollector_sink_up{sink="kafka"}', values: 0x60}
      - {series: 'bmpcollector_sink_lag_seconds{sink="kafka"}', values: 301x60}
      - {series: 'bmpcollector_sink_up{sink="clickhouse"}', values: 1x60}
      - {series: 'bmpcollector_sink_lag_seconds{sink="clickhouse"}', values: 301x60}
      - {series: 'bmpcollector_sink_rejected_events_total{sink="kafka"}', values: 0x55 1x4}
      - {series: bmpcollector_journal_bytes, values: 81x60}
      - {series: bmpcollector_journal_limit_bytes, values: 100x60}
      - {series: bmpcollector_journal_blocked, values: 1x60}
      - {series: bmpcollector_journal_failing, values: 1x60}
      - {series: bmpcollector_history_recording, values: 0x60}
      - {series: 'bmpcollector_journal_lost_bytes_total{reason="full"}', values: 0x55 9x4}
      - {series: 'bmpcollector_session_start_time_seconds{router="r1",router_ip="192.0.2.1"}', values: 1x50 stale}
      - {series: 'bmpcollector_session_sequence_anomalies_total{router="r2",anomaly="gap"}', values: 0x55 1x4}
      - {series: 'bmpcollector_session_decode_errors_total{router="r2"}', values: 0x55 1x4}
      - {series: 'bmpcollector_peer_downs_total{cause="hold-timer"}', values: 0x57 3x2}
      - {series: 'bmpcollector_session_propagation_arrival_seconds_bucket{router="r2",le="5"}', values: 0+4x60}
      - {series: 'bmpcollector_session_propagation_arrival_seconds_bucket{router="r2",le="10"}', values: 0+10x60}
      - {series: 'bmpcollector_session_propagation_arrival_seconds_bucket{router="r2",le="+Inf"}', values: 0+10x60}
      - {series: 'bmpcollector_propagation_hold_seconds_bucket{router_id="10.0.0.1",le="1"}', values: 0+94x60}
      - {series: 'bmpcollector_propagation_hold_seconds_bucket{router_id="10.0.0.1",le="2.5"}', values: 0+100x60}
      - {series: 'bmpcollector_propagation_hold_seconds_bucket{router_id="10.0.0.1",le="+Inf"}', values: 0+100x60}
      - {series: 'bmpcollector_propagation_samples_total{quality="usable"}', values: 0+4x60}
      - {series: 'bmpcollector_propagation_samples_total{quality="stale"}', values: 0+6x60}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1h
        exp_samples:
          - {labels: '{alertname="BMPCollectorDown"}', value: 1}
          - {labels: '{alertname="BMPSinkDown"}', value: 1}
          - {labels: '{alertname="BMPSinkLagging"}', value: 1}
          - {labels: '{alertname="BMPSinkRejectsEvents"}', value: 1}
          - {labels: '{alertname="BMPJournalFilling"}', value: 1}
          - {labels: '{alertname="BMPJournalBlocked"}', value: 1}
          - {labels: '{alertname="BMPJournalFailing"}', value: 1}
          - {labels: '{alertname="BMPHistoryNotRecording"}', value: 1}
          - {labels: '{alertname="BMPDataLost"}', value: 1}
          - {labels: '{alertname="BMPRouterLost"}', value: 1}
          - {labels: '{alertname="BMPSequenceGaps"}', value: 1}
          - {labels: '{alertname="BMPDecodeErrors"}', value: 1}
          - {labels: '{alertname="BGPPeersLostTogether"}', value: 1}
          - {labels: '{alertname="BGPPropagationSlow"}', value: 1}
          - {labels: '{alertname="BGPHopSlow"}', value: 1}
          - {labels: '{alertname="BGPBeaconsUnusable"}', value: 1}
    alert_rule_test:
      - alertname: BMPRouterLost
        eval_time: 1h
        exp_alerts:
          - exp_labels: {severity: warning, router: r1, router_ip: 192.0.2.1}
            exp_annotations: {summary: Router r1 (192.0.2.1) has no BMP session.}

  - name: a router that has not come back since a restart
    interval: 1m
    input_series:
      - {series: 'bmpcollector_router_down_since_time_seconds{router="r3",router_ip="192.0.2.3",reason="collector-stopped"}', values: 1x10}
      - {series: 'bmpcollector_router_down_since_time_seconds{router="r4",router_ip="192.0.2.4",reason="connection-closed"}', values: 1x10}
      - {series: 'bmpcollector_session_start_time_seconds{router="r4",router_ip="192.0.2.4",instance="another"}', values: 1x10}
    alert_rule_test:
      - alertname: BMPRouterLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, router: r3, router_ip: 192.0.2.3}
            exp_annotations: {summary: Router r3 (192.0.2.3) has no BMP session.}

  - name: routing security
    interval: 10m
    input_series:
      - {series: 'bmpcollector_alert_last_time_seconds{kind="wrong-origin",prefix="203.0.113.0/24"}', values: 1x150}
      - {series: 'bmpcollector_alert_last_time_seconds{kind="more-specific",prefix="203.0.113.0/24"}', values: 0x150}
      - {series: bmpcollector_rpki_updated_time_seconds, values: 1x150}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 1h
        exp_samples:
          - labels: 'ALERTS{alertname="BGPWatchedPrefixAlert",alertstate="firing",severity="critical",kind="wrong-origin",prefix="203.0.113.0/24"}'
            value: 1
      - expr: ALERTS{alertstate="firing"}
        eval_time: 24h
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 24h1m
        exp_samples:
          - {labels: '{alertname="RPKIDataStale"}', value: 1}

  - name: a validator goes down, and a neighbour leaks
    interval: 1m
    input_series:
      - {series: 'bmpcollector_rpki_source_up{source="a:323"}', values: 1x19 0x20}
      - {series: bmpcollector_rpki_ready, values: 1x19 0x20}
      - {series: bmpcollector_route_leaks_total, values: 7x24 8x15}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 24m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="RPKISourceDown"}', value: 1}
          - {labels: '{alertname="RPKIDataMissing"}', value: 1}
          - {labels: '{alertname="BGPRouteLeak"}', value: 1}

  - name: a loss that is found before the first scrape
    interval: 1m
    input_series:
      - {series: 'bmpcollector_sink_last_data_loss_time_seconds{sink="kafka"}', values: '_x10 590x30'}
      - {series: 'bmpcollector_sink_last_data_loss_time_seconds{sink="output"}', values: '0x40'}
    alert_rule_test:
      - alertname: BMPDataLost
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, sink: kafka}
            exp_annotations: {summary: "Events are lost (kafka). Tables may be wrong until the suspect routers reconnect."}
      - {alertname: BMPDataLost, eval_time: 30m}
