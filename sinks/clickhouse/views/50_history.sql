-- What changed, and when.

-- The stretches between a peer's Peer Downs, by the position at which each starts.
{{view "internal_epochs"}} AS
SELECT peer, epoch, leadInFrame(epoch) OVER next AS next_epoch, leadInFrame(at) OVER next AS epoch_end, leadInFrame(why) OVER next AS epoch_cause
FROM (
    SELECT cityHash64(session, peer_key)::UInt64 AS peer, {{template "position"}} AS epoch, toNullable(received) AS at, cause::String AS why FROM peer_down_events
    UNION ALL
    SELECT DISTINCT cityHash64(session, peer_key)::UInt64, 0, NULL, '' FROM peer_down_events)
WINDOW next AS (PARTITION BY peer ORDER BY epoch ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING);

{{define "history columns" -}}
router, router_ip, peer_ip, peer_asn, peer_id, peer_type, peer_rd, rib, family, rd, prefix, nlri_key, path_id,
next_hop, origin, as_path, origin_asn, med, local_pref, communities, large_communities, ext_communities, labels, session, msg, idx, late,
previous_as_path, previous_origin_asn, peer_key
{{- end}}

-- Each event beside the ones before and after it for the same route. Between "compare"
-- and "end compare" goes a condition on route_events that leaves no earlier event out.
--
-- What a stream's events have in common is joined on afterwards. A query that needs
-- no attributes is then answered from by_prefix, which is nearly in order already.
{{define "compare"}}
SELECT *, {{template "msg of" "state"}} AS state_msg, toUInt8(previous_state) % 2 = 1 AND previous_state >= ifNull(epoch, 0) AS held,
    multiIf(withdraws, if(held, 'withdrawn', 'repeat'), NOT held, 'new', is_same, 'repeat', 'changed') AS change
FROM (
    SELECT received, internal_stream, peer_asn, peer_id, rd, prefix, nlri_key, path_id, next_hop, origin, as_path, origin_asn, med, local_pref,
        communities, large_communities, ext_communities, labels, msg, idx, late,
        bitNot(internal_age) AS state, toUInt8(state) % 2 = 0 AS withdraws,
        lagInFrame(state) OVER around AS previous_state, leadInFrame(state) OVER around AS next_state,
        lagInFrame(internal_digest) OVER around = internal_digest AS is_same,
        anyLastIf(as_path, NOT withdraws) OVER earlier AS previous_as_path, anyLast(origin_asn) OVER earlier AS previous_origin_asn
    FROM {{template "events"}} WHERE
{{- end}}
{{define "end compare"}}
    WINDOW route AS (PARTITION BY {{template "route"}} ORDER BY internal_age DESC),
        around AS (route ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING),
        earlier AS (route ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
    SETTINGS {{template "use index"}}
) AS e
{{global}}JOIN (SELECT * EXCEPT (peer_id), cityHash64(session, peer_key)::UInt64 AS stream_peer FROM internal_route_streams) AS s ON internal_stream = stream
{{global}}ASOF LEFT JOIN internal_epochs AS d ON stream_peer = d.peer AND state >= epoch
SETTINGS query_plan_join_swap_table = 0
{{end}}

-- An announcement that a Peer Down or the session's end took away gets a second row.
-- A stream that hands over to another has no span at its end, and so no such row.
-- ClickHouse 26.3 looks the prefix up in the index only if a subquery has worked it out.
{{view "prefix_history"}} AS
WITH {{template "parse prefix"}}, arrayJoin(arrayConcat([(h.received, h.change, '')], multiIf(
    withdraws OR next_state != 0 AND (epoch_end IS NULL OR next_state < next_epoch), [],
    epoch_end IS NOT NULL AND (ended IS NULL OR epoch_end <= ended), [(assumeNotNull(epoch_end), 'peer-down', epoch_cause)],
    ended IS NOT NULL, [(assumeNotNull(ended), 'router-down', reason)],
    []))) AS step
SELECT step.1 AS received, step.2 AS change, step.3 AS cause, {{template "history columns"}}
FROM ({{template "compare"}} prefix = (SELECT {{template "wanted prefix"}}) {{template "end compare"}}) AS h
{{global}}ANY LEFT JOIN (SELECT session AS id, ended, reason FROM sessions) AS s ON id = h.session
{{template "join spans" "internal_stream"}}
WHERE {{template "counts at" "step.1"}}
ORDER BY received, session, msg, idx;

-- Announcements before a stream's first End-of-RIB are the router's table dump,
-- not news. The arguments say whether an event is a withdrawal, and give its message.
{{define "news"}}({{index . 0}} OR {{index . 1}} >= transform(internal_stream, dumps.1, dumps.2, toUInt64(0))){{end}}
{{define "period"}}received BETWEEN {since:DateTime64(6, 'UTC')} AND {until:DateTime64(6, 'UTC')}{{end}}

-- Only the routes with news are compared. The summary by minute says when
-- there was any, which spares a look at each row of a table dump.
{{view "route_changes"}} AS
WITH
    (SELECT (arrayPushBack(groupArray(stream), 0), arrayPushBack(groupArray(done), 0))
        FROM (SELECT {{template "stream"}} AS stream, min(msg) AS done FROM end_of_rib_events GROUP BY stream)) AS dumps,
    (SELECT (min(oldest), max(newest)) FROM (SELECT *, {{template "stream"}} AS internal_stream FROM (
        SELECT toStartOfMinute(received) AS minute, session, peer_key, rib, family, action,
            min(received) AS oldest, max(received) AS newest, max(msg) AS last_msg
        FROM route_events
        WHERE minute BETWEEN toStartOfMinute({since:DateTime64(6, 'UTC')}) AND toStartOfMinute({until:DateTime64(6, 'UTC')})
        GROUP BY ALL))
    WHERE {{template "news" names "action='withdraw' last_msg"}}) AS busy,
    touched AS (
        SELECT prefix, internal_stream FROM route_events
        WHERE received BETWEEN busy.1 AND busy.2 AND {{template "period"}} AND {{template "news" names "action='withdraw' msg"}}),
    {{template "measure touched"}}
SELECT received, change, {{template "history columns"}}
FROM (
    {{template "compare"}} received <= {until:DateTime64(6, 'UTC')} AND {{template "is touched" "false"}}
    {{template "end compare"}}) AS h
{{template "join spans" "internal_stream"}}
WHERE {{template "period"}} AND {{template "news" names "withdraws state_msg"}} AND {{template "counts at" "received"}};

{{define "changes"}}route_changes(since = {since:DateTime64(6, 'UTC')}, until = {until:DateTime64(6, 'UTC')}){{end}}

{{view "origin_changes"}} AS
SELECT * FROM {{template "changes"}} WHERE origin_asn != previous_origin_asn;

{{define "tally" -}}
countIf(change != 'repeat') AS changes, countIf(change = 'new') AS new, countIf(change = 'changed') AS changed,
countIf(change = 'withdrawn') AS withdrawn, countIf(change = 'repeat') AS repeats
{{- end}}

{{view "churn"}} AS
SELECT toStartOfMinute(received) AS minute, router, router_ip, peer_ip, peer_asn, peer_type, peer_rd, rib, family, {{template "tally"}}
FROM {{template "changes"}}
GROUP BY ALL;

{{view "flaps"}} AS
SELECT router, router_ip, peer_ip, peer_asn, peer_type, peer_rd, rib, family, rd, prefix, nlri_key, path_id, {{template "tally"}},
    maxIf(received, change != 'repeat') AS last_change
FROM {{template "changes"}}
GROUP BY ALL
HAVING changed + withdrawn > 0;
