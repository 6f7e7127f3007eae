package bgpparse

import "math"

// Rates are IEEE 754 numbers of bytes or packets a second, but FRR has sent link
// bandwidth as an integer. The same 32 bits then make an absurd float.
const (
	// leastLink and leastRate are the smallest floats, other than zero, that can be a
	// link's bandwidth and any other rate. mostRate is eight petabits a second.
	leastLink, leastRate, mostRate = 1, 1e-3, 1e15

	kilobit, hundredMegabits = 125, 12_500_000 // In bytes.
)

// readRate reads 32 bits as a rate. It is not usable if it makes sense in neither way.
func readRate(word uint32, least float64) (rate float64, isInteger, usable bool) {
	rate = float64(math.Float32frombits(word))
	switch {
	case rate == 0:
		return 0, false, true
	case rate > 0 && rate < least:
		isInteger = true
	case rate > 0 && rate <= mostRate:
		// The integer for 10 Gbit/s is the float for 33.944064 Mbit/s, which nobody configures.
		isInteger = word%hundredMegabits == 0 && math.Mod(rate, kilobit) != 0
	case word%kilobit == 0, word == math.MaxUint32: // FRR stops at the largest integer.
		isInteger = true
	default:
		return rate, false, rate > 0 && rate <= math.MaxFloat32 // JSON cannot hold the others.
	}
	if isInteger {
		rate = float64(word)
	}
	return rate, isInteger, true
}

// rate reads a number of bytes a second.
func (c *cursor) rate() (rate float64, usable bool) {
	rate, isInteger, usable := readRate(c.u32(), leastRate)
	c.integerRate = c.integerRate || isInteger
	return rate, usable
}

// rate returns what a link bandwidth or a FlowSpec rate limit holds. It is not usable in
// any other kind of community.
func (c ExtCommunity) rate() (rate float64, isInteger, usable bool) {
	switch be.Uint16(c) {
	case 0x0004, 0x4004:
		return readRate(be.Uint32(c[4:]), leastLink)
	case 0x8006, 0x800C:
		return readRate(be.Uint32(c[4:]), leastRate)
	}
	return 0, false, false
}
