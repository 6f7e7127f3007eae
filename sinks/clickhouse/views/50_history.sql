-- What changed, and when.

-- The stretches between a peer's Peer Downs, by the position at which each starts.
{{view "internal_epochs"}} AS
SELECT down_session, cityHash64(down_session, peer_key)::UInt64 AS peer, epoch,
    leadInFrame(epoch) OVER next AS next_epoch, leadInFrame(at) OVER next AS epoch_end, leadInFrame(why) OVER next AS epoch_cause
FROM (
    SELECT session AS down_session, peer_key, {{template "position"}} AS epoch, toNullable(received) AS at, cause::String AS why FROM peer_down_events
    UNION ALL
    SELECT DISTINCT session, peer_key, 0, NULL, '' FROM peer_down_events)
WINDOW next AS (PARTITION BY down_session, peer_key ORDER BY epoch ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING);

{{define "history columns" -}}
router, router_ip, peer_ip, peer_asn, peer_id, peer_type, peer_rd, rib, family, rd, prefix, nlri_key, path_id,
next_hop, origin, as_path, origin_asn, med, local_pref, communities, large_communities, ext_communities, labels, session, msg, idx, late,
previous_as_path, previous_origin_asn, peer_key
{{- end}}

-- Each event beside the ones before and after it for the same route. The argument adds columns.
-- Between "neighbours" and "end neighbours" goes a condition that leaves no earlier event out.
{{define "neighbours"}}
    SELECT {{.}}received, internal_stream, peer_asn, peer_id, rd, prefix, nlri_key, path_id, next_hop, origin, as_path, origin_asn, med, local_pref,
        communities, large_communities, ext_communities, labels, msg, idx, late,
        bitNot(internal_age) AS state, toUInt8(state) % 2 = 0 AS withdraws,
        lagInFrame(state) OVER around AS previous_state, leadInFrame(state) OVER around AS next_state,
        lagInFrame(internal_digest) OVER around = internal_digest AS is_same,
        anyLastIf(as_path, NOT withdraws) OVER earlier AS previous_as_path, anyLast(origin_asn) OVER earlier AS previous_origin_asn
    FROM {{template "events"}} WHERE
{{- end}}
{{define "end neighbours"}}
    WINDOW route AS (PARTITION BY {{template "route"}} ORDER BY internal_age DESC),
        around AS (route ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING),
        earlier AS (route ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
    SETTINGS {{template "use index"}}
{{- end}}

-- What such an event did, given its epoch. is_last says that no event of the route followed in the epoch.
{{define "verdicts" -}}
toUInt8(previous_state) % 2 = 1 AND previous_state >= ifNull(epoch, 0) AS held,
        multiIf(withdraws, if(held, 'withdrawn', 'repeat'), NOT held, 'new', is_same, 'repeat', 'changed') AS change,
        NOT withdraws AND (next_state = 0 OR epoch_end IS NOT NULL AND next_state >= next_epoch) AS is_last
{{- end}}

-- An announcement that a Peer Down or the session's end took away gets a second row.
-- A stream that hands over to another has no span at its end, and so no such row.
-- Only the lines that have had the prefix are looked at, and the index of the roster finds those
-- by their routers' sessions. ClickHouse 26.3 looks the prefix up in the index only if a
-- subquery has worked it out.
{{define "of the prefix"}}(SELECT {{.}} FROM {{template "events"}} WHERE prefix = wanted SETTINGS {{template "use index"}}){{end}}
{{view "prefix_history"}} AS
WITH
    (WITH {{template "parse prefix"}} SELECT {{template "wanted prefix"}}) AS wanted,
    (SELECT groupArray(session::String) FROM (
        SELECT session FROM internal_sessions QUALIFY max(session {{in}} {{template "of the prefix" "session"}}) OVER (PARTITION BY router_key))) AS involved,
    copies AS (
        SELECT (stream, finished, reason) AS copy, line, session, started, heard, lapsed, finished, begun, completed
        FROM internal_streams WHERE session {{in}} (SELECT arrayJoin(involved))
        QUALIFY max(stream {{in}} {{template "of the prefix" "internal_stream"}}) OVER (PARTITION BY line)),
    {{- template "turns"}},
    steps AS (
        SELECT *, {{template "verdicts"}}
        FROM ({{template "neighbours" "router, router_ip, session, peer_key, peer_ip, peer_type, peer_rd, rib, family, "}} prefix = wanted {{template "end neighbours"}}) AS e
        -- On a cluster, GLOBAL IN finds nothing here.
        {{global}}ASOF LEFT JOIN (SELECT * FROM internal_epochs WHERE {{if cluster}}has(involved, down_session){{else}}down_session IN (SELECT arrayJoin(involved)){{end}}) AS d
            ON cityHash64(session, peer_key)::UInt64 = peer AND state >= epoch),
    arrayJoin(arrayConcat([(h.received, h.change, '')], multiIf(
        NOT is_last, [],
        ifNull(epoch_end <= ended, false), [(assumeNotNull(epoch_end), 'peer-down', epoch_cause)],
        ended < {{template "never"}}, [(ended, 'router-down', why)],
        []))) AS step
SELECT step.1 AS received, step.2 AS change, step.3 AS cause, {{template "history columns"}}
FROM steps AS h
{{global}}JOIN (SELECT copy.1 AS spanned, copy.2 AS ended, copy.3 AS why, groupArray((since, until)) AS spans FROM turns GROUP BY ALL) AS counted ON spanned = internal_stream
WHERE {{template "counts at" "step.1"}}
ORDER BY received, session, msg, idx;

-- Announcements before a stream's first End-of-RIB are the router's table dump,
-- not news. The arguments say whether an event is a withdrawal, and give its message.
{{define "news"}}({{index . 0}} OR {{index . 1}} >= transform(internal_stream, dumps.1, dumps.2, toUInt64(0))){{end}}
{{define "period"}}received BETWEEN {since:DateTime64(6, 'UTC')} AND {until:DateTime64(6, 'UTC')}{{end}}

-- The events up to until of the routes that have news in the period, and of the streams in the argument.
-- The summary by minute says when there was any news, which spares a look at each row of a table dump.
-- What a stream's events have in common is joined on afterwards. A query that needs no attributes
-- is then answered from by_prefix, which is nearly in order already.
{{define "recent events"}}
WITH
    (SELECT (arrayPushBack(groupArray(stream), 0), arrayPushBack(groupArray(done), 0))
        FROM (SELECT {{template "stream"}} AS stream, min(msg) AS done FROM end_of_rib_events GROUP BY stream)) AS dumps,
    (SELECT (min(oldest), max(newest)) FROM (SELECT *, {{template "stream"}} AS internal_stream FROM (
        SELECT toStartOfMinute(received) AS minute, session, peer_key, rib, family, action,
            min(received) AS oldest, max(received) AS newest, max(msg) AS last_msg
        FROM route_events
        WHERE minute BETWEEN toStartOfMinute({{template "since"}}) AND toStartOfMinute({{template "until"}})
        GROUP BY ALL))
    WHERE {{template "news" names "action='withdraw' last_msg"}}) AS busy,
    touched AS (
        SELECT prefix, internal_stream FROM route_events
        WHERE received BETWEEN busy.1 AND busy.2 AND {{template "period"}} AND {{template "news" names "action='withdraw' msg"}}
        {{- with .}}
        UNION ALL
        SELECT prefix, internal_stream FROM route_events WHERE notEmpty({{.}}) AND internal_stream {{in}} (SELECT arrayJoin({{.}})) AND received <= {{template "until"}}
        {{- end}}),
    {{template "measure touched"}}
SELECT *, {{template "verdicts"}},
    {{template "period"}} AND {{template "counts at" "received"}} AS is_counted, {{template "msg of" "state"}} AS state_msg,
    {{template "news" names "withdraws state_msg"}} AS is_news
FROM ({{template "neighbours" ""}} received <= {{template "until"}} AND {{template "is touched" "false"}} {{template "end neighbours"}}) AS e
{{global}}JOIN (
    SELECT stream, spans, cityHash64(session, peer_key)::UInt64 AS stream_peer, router, router_ip, session, peer_key, peer_ip, peer_type, peer_rd, rib, family
    FROM internal_streams AS s {{global}}JOIN internal_turns AS turns ON stream = spanned
) AS counted ON internal_stream = stream
{{global}}ASOF LEFT JOIN internal_epochs AS d ON stream_peer = d.peer AND state >= epoch
SETTINGS query_plan_join_swap_table = 0
{{end}}

{{view "route_changes"}} AS
SELECT received, change, {{template "history columns"}} FROM ({{template "recent events" ""}}) WHERE is_counted AND is_news;

{{view "origin_changes"}} AS
SELECT * FROM route_changes({{template "range"}}) WHERE origin_asn != previous_origin_asn;

-- The changes, each route that a Peer Down took, and each that came back after that.
{{view "internal_moves"}} AS
WITH
    (SELECT groupUniqArray({{template "stream"}}) FROM internal_roster_peers ARRAY JOIN tables.rib AS rib, tables.family AS family
        WHERE cleared > 0 AND valid_from BETWEEN {{template "since"}} AND {{template "until"}}) AS flapped,
    is_last AND ifNull(epoch_end BETWEEN {{template "since"}} AND {{template "until"}}, false) AND {{template "counts at" "assumeNotNull(epoch_end)"}} AS was_taken,
    is_counted AND e.change = 'new' AND toUInt8(previous_state) % 2 = 1 AS came_back
SELECT router, router_ip, peer_ip, peer_asn, peer_type, peer_rd, rib, family, rd, prefix, nlri_key, path_id,
    if(is_loss, assumeNotNull(epoch_end), received) AS moment, multiIf(is_loss, 'lost', is_news, e.change, '') AS change, came_back AND NOT is_loss AS is_return
FROM ({{template "recent events" "flapped"}}) AS e
ARRAY JOIN range(toUInt8(NOT (is_counted AND is_news OR came_back)), toUInt8(1 + was_taken)) AS is_loss;

{{define "tally" -}}
new + changed + withdrawn AS changes, countIf(change = 'new') AS new, countIf(change = 'changed') AS changed,
countIf(change = 'withdrawn') AS withdrawn, countIf(change = 'repeat') AS repeats
{{- end}}

{{view "churn"}} AS
SELECT toStartOfMinute(moment) AS minute, router, router_ip, peer_ip, peer_asn, peer_type, peer_rd, rib, family, {{template "tally"}},
    countIf(change = 'lost') AS lost, countIf(is_return) AS returned
FROM internal_moves({{template "range"}})
GROUP BY ALL;

{{view "flaps"}} AS
SELECT router, router_ip, peer_ip, peer_asn, peer_type, peer_rd, rib, family, rd, prefix, nlri_key, path_id, {{template "tally"}},
    if(changes > 0, maxIf(moment, change NOT IN ('repeat', 'lost')), max(moment)) AS last_change, countIf(change = 'lost') AS lost, countIf(is_return) AS returned
FROM internal_moves({{template "range"}})
GROUP BY ALL
HAVING changed + withdrawn + lost + returned > 0;
