// Package history keeps the history of the ROAs in ClickHouse, and reads it back. The
// ClickHouse sink creates the tables and the views, from schema/002_roas.sql and views/rpki.sql.
package history

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/internal/security/rpki"
)

// endOfTime is later than any change. It is also the expiry of data that has none.
var endOfTime = time.Date(2199, 1, 1, 0, 0, 0, 0, time.UTC)

// Known reports whether a collector had RPKI data at that moment.
func Known(ctx context.Context, db clickhouse.Conn, at time.Time) (known bool, err error) {
	err = db.QueryRow(ctx, "SELECT known FROM internal_roas_known(at = "+moment(at)+")").Scan(&known)
	return known, err
}

// Scope narrows what [Load] reads. The zero value is all ROAs.
type Scope struct {
	// Prefix asks for the ROAs that cover it, and Within for those inside it as well.
	Prefix netip.Prefix
	Within bool
}

// condition puts the prefix into the text, which is safe because it was parsed.
func (s Scope) condition() string {
	if !s.Prefix.IsValid() {
		return "true"
	}
	var covering []string
	for length := range s.Prefix.Bits() + 1 {
		covering = append(covering, "'"+netip.PrefixFrom(s.Prefix.Addr(), length).Masked().String()+"'")
	}
	condition := "prefix IN (" + strings.Join(covering, ", ") + ")"
	if s.Within {
		condition += fmt.Sprintf(" OR isIPAddressInRange(splitByChar('/', prefix)[1], '%s')", s.Prefix)
	}
	return condition
}

// Load returns the ROAs that the history has for a moment.
func Load(ctx context.Context, db clickhouse.Conn, at time.Time, scope Scope) (*rpki.Set, error) {
	rows, err := db.Query(ctx, "SELECT prefix, max_length, asn FROM roas_at(at = "+moment(at)+") WHERE "+scope.condition())
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	set := rpki.Collect(func(yield func(rpki.ROA) bool) {
		var text string
		var roa rpki.ROA
		for err == nil && rows.Next() {
			if err = rows.Scan(&text, &roa.MaxLength, &roa.ASN); err != nil {
				return
			}
			if roa.Prefix, err = netip.ParsePrefix(text); err == nil && !yield(roa) {
				return
			}
		}
	}, nil)
	return set, cmp.Or(err, rows.Err())
}

// moment returns a time as an SQL literal.
func moment(t time.Time) string { return t.UTC().Format("'2006-01-02 15:04:05.000000'") }
