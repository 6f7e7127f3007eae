package testenv

import (
	"database/sql"
	"strings"
	"testing"
)

// QueryLines runs a ClickHouse query and returns each row as a line, with a
// space between the values and "-" for NULL and for empty text.
func QueryLines(t testing.TB, db *sql.DB, query string) []string {
	t.Helper()
	rows, err := db.QueryContext(t.Context(), "SELECT formatRowNoNewline('TSVRaw', *) FROM ("+query+"\n)")
	if err != nil {
		t.Fatalf("%v\n%s", err, query)
	}
	defer rows.Close()
	var lines []string
	for rows.Next() {
		var row string
		must(t, rows.Scan(&row))
		values := strings.Split(row, "\t")
		for i, value := range values {
			if value == "" || value == `\N` {
				values[i] = "-"
			}
		}
		lines = append(lines, strings.Join(values, " "))
	}
	if err := rows.Err(); err != nil {
		t.Fatalf("%v\n%s", err, query)
	}
	return lines
}
