package main

func health() dashboard {
	// Grafana escapes the value for a regular expression in PromQL.
	const collector = `instance=~"$collector"`
	gauge := func(name string) string { return "bmpcollector_" + name + "{" + collector + "}" }
	rate := func(by, name string) string {
		return "sum by (" + by + ") (rate(" + gauge(name) + "[$__rate_interval]))"
	}
	const perSecond = "suffix:/s"

	menu := filter("collector", "Collector", "label_values(bmpcollector_build_info, instance)")
	menu.Datasource, menu.AllValue = fromPrometheus, ".*"

	return newDashboard("bmp-health", "Collector health", "Whether the other dashboards are complete and current. It works while ClickHouse is down.", []variable{menu},
		stats("Now", "While a sink fails or lags, the journal keeps its events and the other dashboards are behind. Lost bytes are those of the time range.",
			promQL("Collectors down", `sum(1 - up{job="bmpcollector", `+collector+`})`),
			promQL("BMP sessions", "sum("+gauge("sessions")+")"),
			promQL("Suspect sessions", "sum("+gauge("sessions_suspect")+")"),
			promQL("Sinks failing", "sum(1 - "+gauge("sink_up")+")"),
			promQL("Sink lag", "max("+gauge("sink_lag_seconds")+")"),
			promQL("Journal used", "max("+gauge("journal_bytes")+" / "+gauge("journal_limit_bytes")+")"),
			promQL("Journals blocked or failing", "sum("+gauge("journal_blocked")+" + "+gauge("journal_failing")+" > bool 0)"),
			promQL("Lost", "sum(increase("+gauge("journal_lost_bytes_total")+"[$__range]))")).
			with("Collectors down, Suspect sessions, Sinks failing, Journals blocked or failing, Lost", redIfAny...).
			with("Sink lag", set("unit", "s")).with("Journal used", set("unit", "percentunit")).with("Lost", set("unit", "bytes")),

		heading("Journal and sinks"),
		lines(third, "Sink lag", "The age of the oldest event that each sink has yet to deliver.", "s",
			promQL("{{instance}} {{sink}}", gauge("sink_lag_seconds"))),
		lines(third, "Delivery", "Events that each sink delivered, those that its server refused for good, and failed attempts.", perSecond,
			promQL("{{sink}}", rate("sink", "sink_events_total")),
			promQL("{{sink}} rejected", rate("sink", "sink_rejected_events_total")),
			promQL("{{sink}} errors", rate("sink", "sink_errors_total"))),
		lines(third, "Journal", "Its size, and how much of it each sink has yet to deliver.", "bytes",
			promQL("{{instance}} size", gauge("journal_bytes")),
			promQL("{{instance}} waiting for {{sink}}", gauge("sink_lag_bytes"))),

		heading("Routers"),
		lines(third, "Messages", "BMP messages by type.", perSecond, promQL("{{type}}", rate("type", "messages_total"))),
		lines(third, "Busiest routers", "Routes from the ten busiest routers at each moment.", perSecond,
			promQL("{{router}} {{router_ip}}", "topk(10, "+rate("router, router_ip", "session_routes_total")+")")),
		lines(third, "Connections", "Sessions opened and ended, and connections that the allow-list or a limit refused.", perSecond,
			promQL("opened", "sum(rate("+gauge("sessions_opened_total")+"[$__rate_interval]))"),
			promQL("ended: {{reason}}", rate("reason", "sessions_ended_total")),
			promQL("refused: {{reason}}", rate("reason", "connections_refused_total"))),

		heading("Quality of the feed"),
		lines(third, "Sequence anomalies", "Reordered messages were put right. A gap means that messages were lost, so the router's tables may be wrong.", perSecond,
			promQL("{{router}} {{anomaly}}", rate("router, anomaly", "session_sequence_anomalies_total")+" > 0")),
		lines(third, "Quirks", "Departures from the standards that were tolerated. Nothing was lost.", perSecond,
			promQL("{{quirk}}", rate("quirk", "quirks_total"))),
		lines(third, "Decode errors", "Messages that could not be read. The table decode_error_events has their bytes.", perSecond,
			promQL("{{reason}}", rate("reason", "decode_errors_total"))),

		heading("Process"),
		lines(half, "CPU", "100% is one core.", "percentunit",
			promQL("{{instance}}", `rate(process_cpu_seconds_total{job="bmpcollector", `+collector+`}[$__rate_interval])`)),
		lines(half, "Memory", "Resident memory. It grows with sessions and peers, and with routes only if the live RIB is on.", "bytes",
			promQL("{{instance}}", `process_resident_memory_bytes{job="bmpcollector", `+collector+`}`)),
	).live()
}
