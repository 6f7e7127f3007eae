package bmp

import (
	"fmt"

	"bmpcollector/bgpparse"
)

// Stat is one statistic. Its value is read by its length, not its type, so
// that types which are assigned later work too.
type Stat TLV

// Counter returns a 32-bit statistic.
func Counter(code uint16, n uint32) Stat { return Stat{Type: code, Value: be.AppendUint32(nil, n)} }

// Gauge returns a 64-bit statistic. A family other than 0 makes it per-family.
func Gauge(code uint16, family bgpparse.Family, n uint64) Stat {
	var value []byte
	if family != 0 {
		value = append(be.AppendUint16(nil, family.AFI()), family.SAFI())
	}
	return Stat{Type: code, Value: be.AppendUint64(value, n)}
}

// Number returns the value and, for a per-family gauge, the family. It is not
// ok if the length is none of 4, 8 and 11.
func (s Stat) Number() (n uint64, family bgpparse.Family, ok bool) {
	switch v := s.Value; len(v) {
	case 4:
		return uint64(be.Uint32(v)), 0, true
	case 8:
		return be.Uint64(v), 0, true
	case 11:
		return be.Uint64(v[3:]), bgpparse.NewFamily(be.Uint16(v), v[2]), true
	}
	return 0, 0, false
}

// Name returns a name such as "adj_rib_in_routes", or "" for an unknown type.
func (s Stat) Name() string {
	if s.IsEnterprise || int(s.Type) >= len(statNames) {
		return ""
	}
	return statNames[s.Type]
}

// RFC 7854 has 0 to 13, RFC 8671 14 to 17 and RFC 9972 the rest, but for 24
// and 25, which only its drafts had.
var statNames = [...]string{
	0:  "rejected_prefixes",
	1:  "duplicate_announcements",
	2:  "duplicate_withdrawals",
	3:  "cluster_list_loops",
	4:  "as_path_loops",
	5:  "originator_id_loops",
	6:  "as_confed_loops",
	7:  "adj_rib_in_routes",
	8:  "loc_rib_routes",
	9:  "adj_rib_in_routes_per_family",
	10: "loc_rib_routes_per_family",
	11: "updates_treated_as_withdraw",
	12: "prefixes_treated_as_withdraw",
	13: "duplicate_updates",
	14: "adj_rib_out_pre_routes",
	15: "adj_rib_out_post_routes",
	16: "adj_rib_out_pre_routes_per_family",
	17: "adj_rib_out_post_routes_per_family",
	18: "adj_rib_in_pre_routes",
	19: "adj_rib_in_pre_routes_per_family",
	20: "adj_rib_in_post_routes",
	21: "adj_rib_in_post_routes_per_family",
	22: "inbound_rejected_routes",
	23: "inbound_accepted_routes",
	24: "primary_routes",
	25: "backup_routes",
	26: "damped_routes",
	27: "graceful_restart_stale_routes",
	28: "long_lived_stale_routes",
	29: "routes_left_to_limit",
	30: "routes_left_to_limit_per_family",
	31: "routes_left_to_license_limit",
	32: "routes_left_to_license_limit_per_family",
	33: "inbound_as_path_too_long",
	34: "inbound_as_path_too_long_per_family",
	35: "adj_rib_in_rpki_invalid",
	36: "adj_rib_in_rpki_valid",
	37: "adj_rib_in_rpki_not_found",
	38: "outbound_rejected_routes",
	39: "outbound_as_path_too_long",
	40: "outbound_as_path_too_long_per_family",
	41: "adj_rib_out_rpki_invalid",
	42: "adj_rib_out_rpki_valid",
	43: "adj_rib_out_rpki_not_found",
}

// ParseStats reads a count and that many statistics, and returns the bytes
// after them. That is the body of a Statistics Report or, in later drafts of
// version 4, the value of its first TLV.
func ParseStats(b []byte, version uint8) (stats []Stat, rest []byte, err error) {
	if len(b) < 4 {
		return nil, nil, fmt.Errorf("count has %d of 4 bytes", len(b))
	}
	count, b := be.Uint32(b), b[4:]
	for i := range count {
		var t TLV
		if t, b, err = CutTLV(b, version); err != nil {
			return stats, nil, fmt.Errorf("statistic %d of %d: %w", i+1, count, err)
		}
		stats = append(stats, Stat(t))
	}
	return stats, b, nil
}

// AppendStats appends what ParseStats reads.
func AppendStats(dst []byte, stats ...Stat) []byte {
	dst = be.AppendUint32(dst, uint32(len(stats)))
	for _, s := range stats {
		dst = TLV(s).Append(dst)
	}
	return dst
}
