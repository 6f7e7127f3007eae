package bgpparse

import "fmt"

// A labeled NLRI is a length in bits, labels of 3 bytes each, an RD in the VPN
// families, and a prefix (RFC 8277 section 2). Nothing gives the number of labels.
// The last one should have the bottom-of-stack bit, but a receiver may ignore that
// bit unless Multiple Labels was negotiated, and FRR 8.4 leaves it out. A withdrawal
// should have one meaningless field, but GoBGP repeats the stack there. This file
// weighs the readings that fit, and flags the result unless it is the only sound one.

// Labels is a label stack as sent, 3 bytes to a label.
type Labels []byte

// AppendValues appends the 20-bit label values to dst.
func (l Labels) AppendValues(dst []uint32) []uint32 {
	for ; len(l) >= 3; l = l[3:] {
		dst = append(dst, uint32(l[0])<<12|uint32(l[1])<<4|uint32(l[2])>>4)
	}
	return dst
}

// LabelHabits is what a speaker's earlier routes have shown about how it writes
// labels. The zero value knows nothing. Journals store it, so its bits never change.
type LabelHabits uint8

const (
	setsBottom LabelHabits = 1 << iota
	omitsBottom
	withdrawsOne // It withdraws with a placeholder, and not with the route's labels.
	withdrawsStack
	stacksOnZero // An announcement had label zero on top of others, or could be read so.
)

// only reports whether a habit was shown and its opposite never was.
func (h LabelHabits) only(habit, opposite LabelHabits) bool { return h&(habit|opposite) == habit }

const (
	labelSize = 3
	// withdrawalField is the placeholder of RFC 3107. Zero is in use as well.
	withdrawalField = 0x800000
	// impossible is the cost of an RD of an unassigned type, which outweighs all else.
	impossible = 100
)

// labeledNLRI is one labeled NLRI whose number of labels is still open.
type labeledNLRI struct {
	b        []byte // What follows the length, and no more.
	bits     int
	rdSize   int
	afi      uint16
	withdraw bool
	// bottom counts the fields up to the first with the bottom-of-stack bit, or is 0.
	bottom int
}

func (l *labeledNLRI) prefixBits(count int) int { return l.bits - 8*(labelSize*count+l.rdSize) }

func (l *labeledNLRI) fits(count int) bool {
	bits := l.prefixBits(count)
	return count > 0 && bits >= 0 && bits <= addressBits(l.afi)
}

// sound reports whether count labels leave a prefix and, if there is an RD, a possible one.
func (l *labeledNLRI) sound(count int) bool {
	return l.fits(count) && (l.rdSize == 0 || be.Uint16(l.b[labelSize*count:]) <= rdAS4)
}

func (l *labeledNLRI) field(i int) uint32 {
	b := l.b[labelSize*i:]
	return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2])
}

// oddness says how unlike real routes the reading with count labels is.
func (l *labeledNLRI) oddness(count int) (cost int) {
	if !l.sound(count) {
		cost += impossible
	}
	for i := 1; i < count; i++ {
		switch field := l.field(i); {
		case field&0x0E != 0: // BGP leaves the traffic class zero.
			cost += 8
		case l.rdSize > 0 && field>>8 <= rdAS4: // An RD starts like this.
			cost += 2
		}
	}
	bits := l.prefixBits(count)
	if bits == 0 {
		return cost + 3
	}
	first := l.b[labelSize*count+l.rdSize]
	// Only 2000::/3, fc00::/7 and what follows it are in use.
	if l.afi == 1 && (bits < 8 || first == 0 || first >= 224) || l.afi == 2 && (bits < 12 || first>>5 != 1 && first < 0xFC) {
		cost += 6
	}
	return cost
}

// departure says how far the reading with count labels is from the standards, or
// from what this speaker is known to do.
func (l *labeledNLRI) departure(count int, e *Encoding) int {
	switch ended := count == l.bottom; {
	case l.withdraw && count == 1 && l.field(0) == 0:
		return 0
	case l.withdraw && l.field(0) == 0:
		return 4 + count
	case l.withdraw && count == 1 && e.Labels.only(withdrawsOne, withdrawsStack):
		return 0
	case e.Labels.only(omitsBottom, setsBottom) && ended:
		return 5
	case e.Labels.only(omitsBottom, setsBottom):
		return count - 1
	case ended:
		return 0
	case l.field(0) != 0 && (e.MultipleLabels || e.Labels.only(setsBottom, omitsBottom)):
		return 10 + count
	}
	return 1 + count
}

// excluded reports whether what is known of the speaker rules out count labels.
func (l *labeledNLRI) excluded(count int, e *Encoding) bool {
	ended := count == l.bottom
	switch {
	case l.withdraw && count > 1 && e.Labels.only(withdrawsOne, withdrawsStack):
		return true
	case l.withdraw && l.field(0) == 0:
		// Zero is a usual placeholder, and a rare label at the top of a stack.
		return count > 1 && e.Labels&stacksOnZero == 0 && (!ended || l.oddness(count) > 0)
	case ended:
		return count > 1 && e.Labels.only(omitsBottom, setsBottom)
	}
	// FRR omits the bit from label zero and from no other.
	return l.field(0) != 0 && e.Labels&omitsBottom == 0 && (e.MultipleLabels || e.Labels&setsBottom != 0)
}

// choose returns the likeliest number of labels, or 0 if none fits. It is a guess if
// another reading is sound and not excluded, and proved if no other is sound at all.
func (l *labeledNLRI) choose(e *Encoding) (count int, guess, proved bool) {
	if l.sound(1) && (l.bottom == 1 || l.withdraw && l.field(0) == withdrawalField) {
		return 1, false, true
	}
	// No label follows the bottom of the stack, unless nothing else makes sense.
	last, cheapest := l.bottom, 0
	for c := 1; l.prefixBits(c) >= 0; c++ {
		if !l.fits(c) {
			continue
		}
		cost := l.oddness(c) + l.departure(c, e)
		if last > 0 && c > last {
			cost += impossible + 50
		}
		if count == 0 || cost < cheapest {
			count, cheapest = c, cost
		}
	}
	if count == 0 {
		return 0, false, false
	}
	proved = l.sound(count) && (last == 0 || count <= last)
	guess = last > 0 && count > last
	for c := 1; l.prefixBits(c) >= 0 && (last == 0 || c <= last); c++ {
		if c != count && (l.sound(c) || l.fits(c) && !l.sound(count)) {
			// A speaker can change its ways, so a habit does not vouch for an odd route.
			proved, guess = false, guess || !l.excluded(c, e) || l.oddness(count) > 0 && !l.isPlaceholder(count, c)
		}
	}
	return count, guess, proved
}

// isPlaceholder reports whether a withdrawal that was read as the field zero alone is
// at least as likely as its rival, so that an unusual prefix need not be flagged.
func (l *labeledNLRI) isPlaceholder(count, rival int) bool {
	return l.withdraw && count == 1 && l.field(0) == 0 && l.oddness(1) < l.oddness(rival)
}

// shows returns the habit that a reading with count labels shows.
func (l *labeledNLRI) shows(count int) LabelHabits {
	switch {
	case !l.withdraw && count == l.bottom:
		return setsBottom
	case !l.withdraw:
		return omitsBottom
	case count > 1:
		return withdrawsStack
	case l.field(0) == withdrawalField:
		return withdrawsOne
	}
	return 0 // One label may be a whole stack.
}

// decodeLabeled reads a labeled NLRI, and adds to e what that proves.
func (n *NLRI) decodeLabeled(b []byte, block *Block, e *Encoding) (rest []byte, err error) {
	f := block.Family
	l := labeledNLRI{bits: int(b[0]), afi: f.AFI(), withdraw: block.Withdraw}
	if b = b[1:]; (l.bits+7)/8 > len(b) {
		return nil, errCutShort
	}
	l.b = b[:(l.bits+7)/8]
	if n.HasRD = f == IPv4VPN || f == IPv6VPN; n.HasRD {
		l.rdSize = 8
	}
	for i := 1; l.bottom == 0 && 8*labelSize*i <= l.bits; i++ {
		if b[labelSize*i-1]&1 != 0 {
			l.bottom = i
		}
	}
	var count int
	var guess, proved bool
	if e.Legacy {
		count = l.chooseByBottomBit()
	} else {
		count, guess, proved = l.choose(e)
	}
	if count == 0 {
		return nil, fmt.Errorf("length %d does not fit a label and a prefix", l.bits)
	}
	if proved {
		e.Labels |= l.shows(count)
	}
	if !l.withdraw && l.field(0) == 0 && (count > 1 || guess) {
		e.Labels |= stacksOnZero
	}
	if l.withdraw && count > 1 || !l.withdraw && count != l.bottom {
		n.tolerate(QuirkLabelStack)
	}
	if guess {
		n.tolerate(QuirkLabelGuess)
	}
	stack := labelSize * count
	if !l.withdraw {
		n.Labels = b[:stack]
	}
	if n.HasRD {
		n.RD = RD(be.Uint64(b[stack:]))
	}
	return n.decodePrefix(b[stack+l.rdSize:], l.prefixBits(count), l.afi)
}

// chooseByBottomBit is the rule of [Encoding.Legacy]: one field in a withdrawal, and
// else up to the bottom-of-stack bit. Each falls back on the other.
func (l *labeledNLRI) chooseByBottomBit() int {
	switch {
	case l.withdraw && l.sound(1):
		return 1
	case l.sound(l.bottom):
		return l.bottom
	case l.fits(1):
		return 1
	}
	return 0
}
