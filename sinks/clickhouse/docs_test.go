package clickhouse

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"bmpcollector/internal/testkit/testenv"
)

// Each query of the cookbook must find something in the network, for a user who
// may only read.
func TestCookbook(t *testing.T) {
	page, err := os.ReadFile("../../docs/cookbook.md")
	if err != nil {
		t.Fatal(err)
	}
	server := testenv.SharedClickHouse(t)
	s := storeOn(t, server, Config{})
	s.write(network())
	s.sql = server.Open(t, s.database)
	s.sql.SetMaxOpenConns(1)
	s.exec("SET readonly = 1")

	// By the order of the questions: something that the answer must hold.
	answers := []string{
		"203.0.113.0/24", "198.51.100.0/24", "203.0.113.0/24", "203.0.112.0/23", "[64601]", "203.0.112.0/23", "203.0.113.0/24", "02:00:00:00:00:01",
		"peer-down", "removed", "64666", "198.51.100.0/24", "192.0.2.2", "rejected", "as_path",
		"connection-lost", "ticket 42", "rejected_prefixes", "false", "UPDATE is cut short",
	}
	queries := regexp.MustCompile("(?s)```sql\n(.*?);\n```").FindAllStringSubmatch(string(page), -1)
	if len(queries) != len(answers) || strings.Count(string(page), "```sql") != len(answers) {
		t.Fatalf("the page has %d queries, and this test %d answers", len(queries), len(answers))
	}
	for i, query := range queries {
		if got := strings.Join(s.lines(query[1]), "\n"); !strings.Contains(got, answers[i]) {
			t.Errorf("%s\ngave %q, without %q", query[1], got, answers[i])
		}
	}
}
