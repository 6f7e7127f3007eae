package normalize

import (
	"fmt"

	"bmpcollector/bgpparse"
	"bmpcollector/bmptlv"
)

// Every event repeats its message's TLVs, and every announcement its attributes, so one
// UPDATE of 65 KB can make gigabytes of events and hold up all other routers.
const (
	// maxExpansion is the most that the events of one message may weigh. It lets through
	// 15,000 prefixes that have 2,000 bytes of attributes.
	maxExpansion = 32 << 20
	// An event weighs eventWeight and the bytes that it repeats, as they were sent. Each
	// raw attribute or TLV adds rawWeight, since an empty one has its text too.
	eventWeight, rawWeight = 128, 16
)

// expansion weighs the events of one message.
type expansion struct {
	weight   int
	reported bool
	// tlvs is the weight of the unknown TLVs, once tlvsKnown is set.
	tlvs      int
	tlvsKnown bool
}

func (e *expansion) exceeded() bool { return e.weight > maxExpansion }

// add counts events, of which announced repeat the attributes of u. A TLV whose index
// names one of the first indexable routes goes with that route alone.
func (e *expansion) add(events, announced int, u *bgpparse.Update, size int, unknown []bmptlv.TLV, indexable int) {
	for i := 0; !e.tlvsKnown && i < len(unknown); i++ {
		if t := &unknown[i]; !isIndexed(t.Index, indexable) {
			e.tlvs += rawWeight + len(t.Value)
		}
	}
	e.tlvsKnown = true
	for i := range u.Blocks {
		size -= len(u.Blocks[i].Data)
	}
	size += rawWeight * len(u.Attributes.Unknown)
	// Each term is capped, so that none can overflow an int of 32 bits.
	weigh := func(count, each int) int { return int(min(int64(count)*int64(each), maxExpansion+1)) }
	e.weight = min(e.weight, maxExpansion+1) + weigh(events, eventWeight+e.tlvs) + weigh(announced, size)
}

func isIndexed(index uint16, routes int) bool {
	return index > 0 && int(index) <= routes && index < bmptlv.GroupBit
}

var errExpansion = fmt.Errorf("message too large: its events would pass the limit of %d MiB for one message, "+
	"so only its withdrawals are applied from here on", maxExpansion>>20)
