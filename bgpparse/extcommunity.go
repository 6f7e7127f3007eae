package bgpparse

// ExtCommunity is an extended community as sent: 8 bytes, or 20 for the
// IPv6-specific kind.
type ExtCommunity []byte

// String uses the notation that operators read, such as "rt:65000:1".
func (c ExtCommunity) String() string {
	if len(c) == 8 && c[0] <= 2 && c[1] == 2 {
		return "rt:" + RD(uint64(c[0])<<48|be.Uint64(c)&(1<<48-1)).String()
	}
	return "0x" + Hex(c).String()
}
