package e2e

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"bmpcollector/bmp"
	"bmpcollector/event"
	"bmpcollector/internal/testkit/testenv"
)

func TestROAChangesInClickHouse(t *testing.T) {
	t.Parallel()
	server := testenv.SharedClickHouse(t)
	database := server.Database(t)
	roas := newFile(t, exportOfROAs("203.0.113.0/24 24 64500", "10.0.0.0/8 16 64502", "2001:db8::/32 48 64502"))
	db, args := server.Open(t, database), []string{"--clickhouse", server.DSN(database), "--rpki-file", roas}
	first := startCollector(t, append(args, "--config", newFile(t, "watch: [{prefix: 10.2.0.0/16, origins: 64502}]"))...)
	second := startCollector(t, args...)
	testenv.Eventually(t, 2*time.Minute, "the views", func() bool { return db.QueryRow("SELECT count() FROM rpki_routes").Scan(new(uint64)) == nil })
	first.connect(edgeHello, ibgpPeer.up(), transitPeer.up(), ibgpPeer.route(0, "203.0.113.0/24"),
		transitPeer.route(bmp.FlagAdjRIBOut|bmp.FlagPostPolicy, "203.0.113.0/24", 64500),
		transitPeer.route(0, "10.1.0.0/24", 64501, 64502), transitPeer.route(0, "10.2.0.0/16", 64501, 666),
		transitPeer.route(bmp.FlagPostPolicy, "10.2.0.0/16", 64501, 666),
		transitPeer.route(0, "2001:db8:1::/48", 64501, 64502), transitPeer.route(0, "11.0.0.0/8", 64501))
	const verdicts = "SELECT DISTINCT trim(concat(prefix, ' ', rpki, ' ', rpki_reason)) FROM %s ORDER BY ALL"
	before := []string{"10.1.0.0/24 invalid length", "10.2.0.0/16 invalid origin", "11.0.0.0/8 not-found", "2001:db8:1::/48 valid", "203.0.113.0/24 valid"}
	awaitRows(t, db, fmt.Sprintf(verdicts, "rpki_routes"), before...)
	awaitRows(t, db, "SELECT kind, rib, JSONExtractString(rule, 'prefix') FROM alert_events ORDER BY ALL", "wrong-origin adj-in-post 10.2.0.0/16", "wrong-origin adj-in-pre 10.2.0.0/16")
	then := time.Now().UTC().Format("2006-01-02 15:04:05.000000")

	// No UPDATE follows.
	testenv.ReplaceFile(t, roas, exportOfROAs("203.0.113.0/24 24 64499", "10.0.0.0/8 24 64502", "2001:db8::/32 48 64502", "12.0.0.0/8 8 1"))
	after := []string{"10.1.0.0/24 valid", "10.2.0.0/16 invalid origin", "11.0.0.0/8 not-found", "2001:db8:1::/48 valid", "203.0.113.0/24 invalid origin"}
	awaitRows(t, db, fmt.Sprintf(verdicts, "rpki_routes"), after...)
	awaitRows(t, db, fmt.Sprintf(verdicts, "rpki_routes_at(at = '"+then+"')"), before...)
	awaitRows(t, db, "SELECT DISTINCT rpki_on_arrival FROM rpki_routes WHERE prefix = '203.0.113.0/24'", "valid")
	ask := func(question string, want ...string) {
		t.Helper()
		query := strings.ReplaceAll(testenv.DocBlock(t, "security.md", question), "2026-12-01 03:00:00", then)
		expectRows(t, question, testenv.QueryLines(t, db, query), want...)
	}
	ask("Which invalid routes did we accept, or send?",
		"edge 192.0.2.245 adj-in-post 10.2.0.0/16 [64501,666] origin", "edge 192.0.2.245 adj-out-post 203.0.113.0/24 [64500] origin")
	ask("Which of our own routes did a ROA change make invalid?", "203.0.113.0/24 origin")

	// The looking glass of a collector with no ROAs of its own reads them from the history.
	second.awaitValue(4, "bmpcollector_rpki_roas")
	first.awaitValue(4, "bmpcollector_rpki_roas")
	reader, at := startCollector(t, "--clickhouse", server.DSN(database)), "&at="+url.QueryEscape(then)
	for _, c := range []*collector{first, reader} {
		expectRows(t, "today", c.judgedRoutes("rpki=invalid&peer=192.0.2.244"), "203.0.113.0/24 invalid origin [{203.0.113.0/24 24 64499}]")
	}
	expectRows(t, "then", first.judgedRoutes("prefix=10.1.0.7"+at), "10.1.0.0/24 invalid length [{10.0.0.0/8 16 64502}]")
	expectRows(t, "within", reader.judgedRoutes("prefix=2000::/3&match=more-specific&rpki=valid"+at), "2001:db8:1::/48 valid [{2001:db8::/32 48 64502}]")

	// Two collectors, a restart and a decode store each change once.
	second.stop()
	second.start("run", args...)
	second.stop()
	recording := newFile(t, string(transitPeer.up()))
	if events := decode(t, append(args, "--output", "-", recording)...); len(bodies[*event.PeerUp](events)) != 1 {
		t.Errorf("decode gave %v", events)
	}
	expectRows(t, "the history", testenv.QueryLines(t, db, "SELECT action, prefix, max_length, asn FROM roa_events ORDER BY time, action, prefix"),
		"add 10.0.0.0/8 16 64502", "add 2001:db8::/32 48 64502", "add 203.0.113.0/24 24 64500",
		"add 10.0.0.0/8 24 64502", "add 12.0.0.0/8 8 1", "add 203.0.113.0/24 24 64499", "remove 10.0.0.0/8 16 64502", "remove 203.0.113.0/24 24 64500")
}
