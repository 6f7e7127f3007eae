-- What the propagation views share.

{{define "range"}}since = {{template "since"}}, until = {{template "until"}}{{end}}

-- The first entry of a vector tells one announcement of a route from the next.
{{define "origin"}}ifNull(hops[1].received, toDateTime64(0, 6, 'UTC')) AS origin, hops[1].router_id AS origin_id{{end}}
{{define "announcement"}}prefix, rd, nlri_key, origin, origin_id{{end}}

-- The reports of the announcements in the range. The margins on received allow
-- for slow propagation and a wrong clock, and keep to the table's index.
{{define "reports" -}}
FROM propagation_events
WHERE received BETWEEN {{template "since"}} - INTERVAL 5 MINUTE AND {{template "until"}} + INTERVAL 5 MINUTE
    AND origin BETWEEN {{template "since"}} AND {{template "until"}}
{{- end}}

-- A RIB view's later reports are repeats, or paths that BGP turns to afterwards.
{{define "first reports" -}}
{{template "reports"}}
ORDER BY received, msg
LIMIT 1 BY {{template "announcement"}}, router, router_ip, rib
{{- end}}
