package clickhouse

import (
	"fmt"
	"testing"

	"bmpcollector/event"
)

// On full tables, a question about the past that has to sort the events by route
// takes several times as long, and gigabytes of memory.
func TestThePastIsReadFromTheIndex(t *testing.T) {
	s, story := newStore(t), newStory()
	router := story.connect("s1", "edge1", "10.0.0.1")
	for i := range 1000 {
		router.say(neighbour("192.0.2.1", 64601), announce(event.AdjInPre, fmt.Sprintf("10.%d.%d.0/24", i/256, i%256), 64601, uint32(i+1)))
	}
	s.write(story.take())
	const past, period = "rib_at(at = '2026-12-02 00:00:00')", "(since = '2026-11-01 00:00:00', until = '2026-12-02 00:00:00')"
	for _, c := range []struct{ query, answer, read string }{
		{"SELECT count() FROM " + past, "1000", "InOrder"},
		{"SELECT count() FROM " + past + " WHERE has(as_path, 7)", "1", "InOrder"},
		{"SELECT sum(new) FROM churn" + period, "1000", "Default"},
	} {
		s.expect(c.query, c.answer)
		s.expect(`SELECT extract(arrayStringConcat(groupArray(explain), '|'), '\\(by_prefix\\)\\|[^|]*Read type: (\\w+)') FROM (EXPLAIN `+c.query+")", c.read)
	}
}

// The server holds the right side of a join in memory. If that is route_events,
// even an empty difference takes gigabytes.
func TestADifferenceKeepsTheEventsOutOfMemory(t *testing.T) {
	s := newStore(t)
	s.write(network())
	const diff = "rib_diff(since = '2026-12-01 03:00:23', until = '2026-12-02 00:00:00')"
	for _, source := range []string{diff, diff + " WHERE peer_ip = '192.0.2.1'"} {
		s.expect(`SELECT extract(explain, '⋈ (\\w+)') AS side FROM (EXPLAIN SELECT * FROM `+source+") WHERE side != ''", "had", "pairs", "lines", "streams")
	}
}

// In a large part, the server stores a column that is nearly always empty in another
// form. The few values must still come through every join, sort and deletion.
func TestRareValuesSurviveInSparseColumns(t *testing.T) {
	s, story, peer := newStore(t), newStory(), neighbour("192.0.2.1", 64601)
	s.exec("ALTER TABLE route_events MODIFY SETTING min_bytes_for_wide_part = 0")
	rare := func(rib event.RIB, localPref uint32) *event.Route {
		r := announce(rib, "192.0.2.0/24", 64601)
		r.PathID, r.MED, r.LocalPref, r.Labels = new(uint32(0)), new(uint32(0)), new(localPref), []uint32{16}
		return r
	}
	router := story.connect("s1", "edge1", "10.0.0.1")
	var moments []string
	for _, localPref := range []uint32{100, 200} {
		for i := range 3000 {
			prefix := fmt.Sprintf("10.%d.%d.0/24", i/256, i%256)
			router.say(peer, announce(event.AdjInPre, prefix, 64601), announce(event.AdjInPost, prefix, 64601))
		}
		router.say(peer, rare(event.AdjInPre, 100), rare(event.AdjInPost, localPref))
		s.write(story.take())
		moments = append(moments, stamp(story.clock))
	}
	s.exec("OPTIMIZE TABLE route_events FINAL")
	s.expect("SELECT DISTINCT part_type, serialization_kind FROM system.parts_columns"+
		" WHERE active AND database = currentDatabase() AND table = 'route_events' AND column IN ('path_id', 'local_pref')", "Wide Sparse")

	const values = "SELECT rib, path_id, med, local_pref, labels FROM "
	period := "(since = " + moments[0] + ", until = " + moments[1] + ")"
	s.expect(values+"rib_at(at = "+moments[0]+") WHERE med IS NOT NULL", "adj-in-pre 0 0 100 [16]", "adj-in-post 0 0 100 [16]")
	s.expect("SELECT path_id, change, before_local_pref, after_local_pref FROM rib_diff"+period, "0 changed 100 200")
	s.expect("SELECT rib, path_id, changed, repeats FROM flaps"+period, "adj-in-post 0 1 0")
	for range 2 {
		s.expect(values+"rib WHERE med IS NOT NULL", "adj-in-pre 0 0 100 [16]", "adj-in-post 0 0 200 [16]")
		s.expect("SELECT count(), count(path_id), sum(local_pref) FROM rib_at(at = "+moments[1]+")", "6002 2 300")
		s.expect("SELECT path_id, changed, pre_local_pref, post_local_pref FROM policy_diffs", "0 ['local_pref'] 100 200")
		if err := s.prune(t.Context(), story.clock.AddDate(0, 0, 1)); err != nil {
			t.Fatal(err)
		}
	}
	s.expect("SELECT count() FROM route_events", "6002")
}
