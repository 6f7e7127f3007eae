package clickhouse_test

import (
	"strings"
	"testing"

	"bmpcollector/internal/testkit/testenv"
)

// BenchmarkPropagationViews asks about one hour, in which 12,000,000 routes
// arrived, out of a day of one beacon a minute with five stamping hops, which
// 100 routers report in three views each.
func BenchmarkPropagationViews(b *testing.B) {
	l := newLab(b)
	const noon = "toDateTime64('2026-01-01 12:00:00', 6, 'UTC')"
	for _, statement := range []string{
		`INSERT INTO router_up_events (session, router, received)
		SELECT toString(number), toString(number), ` + noon + ` - 86400 FROM numbers(100)`,

		`INSERT INTO peer_up_events (session, router, received, msg, peer_ip, local_asn, local_id)
		SELECT toString(number % 100), toString(number % 100), ` + noon + ` - 86400, 1, concat('192.0.2.', intDiv(number, 100)),
			64500, concat('10.0.0.', number % 100) FROM numbers(10000)`,

		`INSERT INTO peer_down_events (session, router, received, msg, peer_ip, cause)
		SELECT '0', '0', ` + noon + ` + 3000, 1e9 + number, concat('192.0.2.', number), if(number < 10, 'admin-shutdown', 'hold-timer')
		FROM numbers(100)`,

		`INSERT INTO route_events (session, router, received, msg, peer_ip, action, prefix, communities)
		SELECT '0', '0', ` + noon + ` + intDiv(number, 12000), number + 2, concat('192.0.2.', intDiv(number, 1200000)), 'announce',
			concat(IPv4NumToString(toUInt32((number % 1200000 + 65536) * 256)), '/24'),
			arrayMap(i -> if(number < 1200000 AND i = 0, '65535:0', concat('64500:', cityHash64(number, i) % 1000)), range(number % 7))
		FROM numbers(12000000)`,

		`INSERT INTO propagation_events (session, router, received, router_time, msg, peer_asn, peer_id, rib, prefix, synced, arrival_us, hops)
		WITH number % 100 AS r, intDiv(number, 300) AS round,
			addMicroseconds(` + noon + ` - 43200, round * 60017123) AS at
		SELECT toString(r), toString(r), addMilliseconds(at, r + 10), addMilliseconds(at, r + 8), number, 64500,
			concat('10.0.0.', intDiv(r, 10)), ['adj-in-pre', 'adj-in-post', 'loc-rib'][intDiv(number, 100) % 3 + 1], '198.51.100.0/24', true, 1,
			arrayMap(i -> (64500, concat('10.0.', i, '.', r % (i * i + 1)), false, addMilliseconds(at, i), addMilliseconds(at, i),
				true, 2, false, 0, 1000), range(5))
		FROM numbers(1440 * 300)`,

		"OPTIMIZE TABLE route_events FINAL",
	} {
		if _, err := l.db.Exec(statement); err != nil {
			b.Fatal(err)
		}
	}
	// Other work on the machine disturbs this less than it does the wall clock.
	serverCPU := func() (ms float64) {
		const query = "SELECT sum(value) / 1000 FROM system.events WHERE event IN ('UserTimeMicroseconds', 'SystemTimeMicroseconds')"
		if err := l.db.QueryRow(query).Scan(&ms); err != nil {
			b.Fatal(err)
		}
		return ms
	}
	for _, view := range strings.Fields(`propagation_timeline propagation_links propagation_by_router propagation_hops
		propagation_by_hop propagation_by_as propagation_quality culling`) {
		b.Run(view, func(b *testing.B) {
			before := serverCPU()
			for b.Loop() {
				if len(testenv.QueryLines(b, l.db, "SELECT * FROM "+view+labHour)) == 0 {
					b.Fatal("no rows")
				}
			}
			b.ReportMetric((serverCPU()-before)/float64(b.N), "server-cpu-ms/op")
		})
	}
}
