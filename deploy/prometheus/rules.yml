# Alerts for bmpcollector. They expect the scrape job to have that name.
# After a change, run: promtool test rules rules_test.yml
groups:
  - name: bmpcollector-delivery
    rules:
      - alert: BMPCollectorDown
        expr: up{job="bmpcollector"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Collector {{ $labels.instance }} does not answer."

      - alert: BMPSinkDown
        expr: bmpcollector_sink_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Sink {{ $labels.sink }} is failing. The journal keeps its events."

      # A sink that is down lags too, and has its own alert.
      - alert: BMPSinkLagging
        expr: bmpcollector_sink_lag_seconds > 300 and bmpcollector_sink_up == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Sink {{ $labels.sink }} is {{ $value | humanizeDuration }} behind."

      - alert: BMPSinkRejectsEvents
        expr: increase(bmpcollector_sink_rejected_events_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The server of sink {{ $labels.sink }} refused events for good. The log has the cause."

      - alert: BMPJournalFilling
        expr: bmpcollector_journal_bytes / bmpcollector_journal_limit_bytes > 0.8
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The journal is {{ $value | humanizePercentage }} full."

      - alert: BMPJournalBlocked
        expr: bmpcollector_journal_blocked == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The journal has no room, so routers are not being read."

      - alert: BMPJournalFailing
        expr: bmpcollector_journal_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The journal reports an error. Check its disk."

      - alert: BMPHistoryNotRecording
        expr: bmpcollector_history_recording == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The history records nothing. bmpcollector status says why."

      - alert: BMPDataLost
        # The first half sees every data_loss, even one from before the first scrape.
        # The second sees what is dropped for a sink that is down and has yet to be told.
        expr: time() - (bmpcollector_sink_last_data_loss_time_seconds > 0) < 900 or increase(bmpcollector_journal_lost_bytes_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Events are lost ({{ or $labels.sink $labels.reason }}). Tables may be wrong until the suspect routers reconnect."

  - name: bmpcollector-routers
    rules:
      # A session's series end with it, so a lost router is one that a collector misses,
      # or one that had some on a collector that has gone too.
      # Leaving out the instance lets a router move to another collector.
      - alert: BMPRouterLost
        expr: |
          group by (router, router_ip) (bmpcollector_router_down_since_time_seconds or last_over_time(bmpcollector_session_start_time_seconds[6h]))
          unless group by (router, router_ip) (bmpcollector_session_start_time_seconds)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Router {{ $labels.router }} ({{ $labels.router_ip }}) has no BMP session."

      - alert: BMPSequenceGaps
        expr: sum by (router, router_ip) (increase(bmpcollector_session_sequence_anomalies_total{anomaly="gap"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages from {{ $labels.router }} are missing, so its tables may be wrong."

      - alert: BMPDecodeErrors
        expr: sum by (router, router_ip) (increase(bmpcollector_session_decode_errors_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages from {{ $labels.router }} could not be decoded."

      # increase() extrapolates, and makes a little more than 2 of 2.
      - alert: BGPPeersLostTogether
        expr: sum(increase(bmpcollector_peer_downs_total{cause="hold-timer"}[5m])) > 2.7
        labels: {severity: warning}
        annotations:
          summary: "Three or more peers were lost to the hold timer: a LAN may have failed or been culled."

  - name: bmpcollector-propagation
    rules:
      # The median, because one table dump makes a few reports seconds late.
      - alert: BGPPropagationSlow
        expr: |
          histogram_quantile(0.5, sum by (router, router_ip, le) (
            rate(bmpcollector_session_propagation_arrival_seconds_bucket[15m]))) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Beacons take {{ $value | humanizeDuration }} to reach {{ $labels.router }}."

      - alert: BGPHopSlow
        expr: |
          histogram_quantile(0.95, sum by (asn, router_id, le) (
            rate(bmpcollector_propagation_hold_seconds_bucket{router_id!="other"}[15m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.router_id }} in AS{{ $labels.asn }} holds routes for {{ $value | humanizeDuration }}."

      # Without usable samples the two alerts above cannot fire.
      - alert: BGPBeaconsUnusable
        expr: |
          sum(rate(bmpcollector_propagation_samples_total{quality!="usable"}[15m]))
          / sum(rate(bmpcollector_propagation_samples_total[15m])) > 0.5
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the beacons are stale or unsynchronized. Check the clocks."

  - name: bmpcollector-security
    rules:
      # A hijack is announced once and then stays, so this fires for an hour after the event.
      - alert: BGPWatchedPrefixAlert
        expr: time() - bmpcollector_alert_last_time_seconds < 3600 and bmpcollector_alert_last_time_seconds > 0
        labels: {severity: critical}
        annotations:
          summary: "An announcement within {{ $labels.prefix }} breaks the watch list: {{ $labels.kind }}."

      - alert: BGPRouteLeak
        expr: increase(bmpcollector_route_leaks_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Routes were announced against their Only-To-Customer attribute."

      - alert: RPKISourceDown
        expr: bmpcollector_rpki_source_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The collector cannot get RPKI data from {{ $labels.source }}."

      - alert: RPKIDataMissing
        expr: bmpcollector_rpki_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The collector has no RPKI data, so routes get no verdict."

      # Routinator's exports carry no expiry, so only their age shows that it has stopped.
      - alert: RPKIDataStale
        expr: time() - bmpcollector_rpki_updated_time_seconds > 86400
        labels: {severity: warning}
        annotations:
          summary: "The RPKI data is {{ $value | humanizeDuration }} old."
