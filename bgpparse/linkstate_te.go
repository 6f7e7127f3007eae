package bgpparse

// LinkTE holds the traffic engineering figures of one direction of a link.
// Bandwidths are in bits per second, although BGP-LS sends bytes. Delays are one
// way, in microseconds, and 16,777,215 means that much or more.
type LinkTE struct {
	AdminGroup             *uint32  `json:"admin_group,omitempty"`
	ExtendedAdminGroups    []uint32 `json:"extended_admin_groups,omitempty"`
	TEMetric               *uint32  `json:"te_metric,omitempty"`
	SRLGs                  []uint32 `json:"srlgs,omitempty"`
	MaxBandwidth           *float64 `json:"max_bandwidth_bps,omitempty"`
	MaxReservableBandwidth *float64 `json:"max_reservable_bandwidth_bps,omitempty"`
	// UnreservedBandwidth has a figure for each of the eight priorities.
	UnreservedBandwidth []float64 `json:"unreserved_bandwidth_bps,omitempty"`
	ResidualBandwidth   *float64  `json:"residual_bandwidth_bps,omitempty"`
	AvailableBandwidth  *float64  `json:"available_bandwidth_bps,omitempty"`
	UtilizedBandwidth   *float64  `json:"utilized_bandwidth_bps,omitempty"`
	Delay               *uint32   `json:"delay_us,omitempty"`
	MinDelay            *uint32   `json:"min_delay_us,omitempty"`
	MaxDelay            *uint32   `json:"max_delay_us,omitempty"`
	DelayVariation      *uint32   `json:"delay_variation_us,omitempty"`
	LossPercent         *float64  `json:"loss_percent,omitempty"`
	// The A flags: the figure has crossed a threshold set on the router.
	DelayAnomalous       bool `json:"delay_anomalous,omitempty"`
	MinMaxDelayAnomalous bool `json:"min_max_delay_anomalous,omitempty"`
	LossAnomalous        bool `json:"loss_anomalous,omitempty"`
}

// ApplicationTE holds the figures of a link that apply to some applications
// only (RFC 9294), or to all if both masks are empty.
type ApplicationTE struct {
	// In its first byte, StandardMask has 0x80 for RSVP-TE, 0x40 for SR Policy,
	// 0x20 for loop-free alternates and 0x10 for flexible algorithms.
	StandardMask Hex `json:"standard_mask,omitempty"`
	UserMask     Hex `json:"user_mask,omitempty"`
	LinkTE
	UnknownTLVs []RawTLV `json:"unknown_tlvs,omitempty"`
}

func (c *cursor) applicationTE() ApplicationTE {
	standard, user := int(c.u8()), int(c.u8())
	c.take(2)
	a := ApplicationTE{StandardMask: c.take(standard), UserMask: c.take(user)}
	a.UnknownTLVs = c.tlvs(header2x2, a.decodeTE)
	return a
}

func (t *LinkTE) decodeTE(kind uint16, c *cursor) bool {
	switch kind {
	case 1088:
		return first(&t.AdminGroup, new(c.u32()))
	case 1089:
		return c.bandwidth(&t.MaxBandwidth)
	case 1090:
		return c.bandwidth(&t.MaxReservableBandwidth)
	case 1091:
		return t.UnreservedBandwidth == nil && t.decodeUnreserved(c)
	case 1092:
		return first(&t.TEMetric, new(c.metric()))
	case 1096:
		readList(c, &t.SRLGs, c.u32)
	case 1114, 1115, 1116, 1117:
		return t.decodeMeasurement(kind, c)
	case 1118:
		return c.bandwidth(&t.ResidualBandwidth)
	case 1119:
		return c.bandwidth(&t.AvailableBandwidth)
	case 1120:
		return c.bandwidth(&t.UtilizedBandwidth)
	case 1173:
		if t.ExtendedAdminGroups != nil {
			return false
		}
		readList(c, &t.ExtendedAdminGroups, c.u32)
	default:
		return false
	}
	return true
}

func (c *cursor) bandwidth(field **float64) bool {
	bytes, usable := c.rate()
	return usable && first(field, new(8*bytes))
}

func (t *LinkTE) decodeUnreserved(c *cursor) bool {
	list := make([]float64, 8)
	for i := range list {
		bytes, usable := c.rate()
		if !usable {
			return false
		}
		list[i] = 8 * bytes
	}
	t.UnreservedBandwidth = list
	return true
}

// decodeMeasurement reads the delay and loss TLVs, in the units of RFC 7471.
func (t *LinkTE) decodeMeasurement(kind uint16, c *cursor) bool {
	const low24 = 1<<24 - 1
	anomalous, value := c.u8()&0x80 != 0, c.u24()
	switch {
	case kind == 1114 && t.Delay == nil:
		t.Delay, t.DelayAnomalous = &value, anomalous
	case kind == 1115 && t.MinDelay == nil:
		t.MinDelay, t.MaxDelay, t.MinMaxDelayAnomalous = &value, new(c.u32()&low24), anomalous
	case kind == 1116 && t.DelayVariation == nil:
		if value != 0 { // 0 means that it was not measured.
			t.DelayVariation = &value
		}
	case kind == 1117 && t.LossPercent == nil && value < low24: // All ones is outside the range.
		t.LossPercent, t.LossAnomalous = new(float64(3*value)/1e6), anomalous
	default:
		return false
	}
	return true
}
