package bmptlv

import (
	"fmt"
	"slices"
	"time"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
)

// Builder writes TLVs in one numbering. Its methods append one TLV each and
// return the builder. The first TLV that the numbering has no code for sets the
// error that Bytes returns.
type Builder struct {
	Numbering
	// Plain leaves out the index, for messages other than Route Monitoring.
	Plain bool

	buf []byte
	err error
}

// Bytes returns the TLVs and empties the builder. They are valid until the
// next TLV is added.
func (b *Builder) Bytes() ([]byte, error) {
	tlvs, err := b.buf, b.err
	b.buf, b.err = b.buf[:0], nil
	return tlvs, err
}

// Raw adds any TLV.
func (b *Builder) Raw(t TLV) *Builder {
	if b.Plain || b.Scheme == Early {
		b.buf = t.TLV.Append(b.buf)
	} else {
		b.buf = t.Append(b.buf)
	}
	return b
}

func (b *Builder) add(r role, name string, index uint16, value []byte) *Builder {
	code := int(b.override(r))
	switch {
	case code != 0:
	case b.Scheme > D21:
		code = -1
	case r == pathMarking && b.Scheme >= D20:
		code = clashingMarkingCode
	default:
		code = slices.Index(roles[b.Scheme][:], r)
	}
	if code < 0 {
		if b.err == nil {
			b.err = fmt.Errorf("numbering %s has no %s TLV", b.Scheme, name)
		}
		return b
	}
	return b.Raw(TLV{TLV: bmp.TLV{Type: uint16(code), Value: value}, Index: index})
}

// Update adds a BGP message with its header. In the scheme Early it must come first.
func (b *Builder) Update(message []byte) *Builder {
	if b.Scheme == Early {
		b.buf = append(b.buf, message...)
		return b
	}
	return b.add(bgpMessage, "BGP Message", 0, message)
}

// Sequence adds a Sequence Number.
func (b *Builder) Sequence(n uint64) *Builder {
	return b.add(sequenceNumber, "Sequence Number", 0, be.AppendUint64(make([]byte, 0, 8), n))
}

// Timestamp adds a time for the NLRI or group that index names, or 0 for all.
func (b *Builder) Timestamp(index uint16, kind TimeKind, t time.Time) *Builder {
	value := append(make([]byte, 0, 9), uint8(kind)+b.firstTimeKind())
	value = be.AppendUint32(be.AppendUint32(value, uint32(t.Unix())), uint32(t.Nanosecond()/1000))
	return b.add(timestamp, "Timestamp", index, value)
}

// Flags adds flags that are given in the layout of the per-peer header. They
// count only if that header has [bmp.FlagExtended].
func (b *Builder) Flags(peer bmp.PeerType, flags bmp.Flags) *Builder {
	if peer == bmp.PeerLocRIB && flags&bmp.FlagFiltered != 0 {
		flags = filteredBit
	}
	return b.add(extendedFlags, "Flags", 0, []byte{byte(flags | bmp.FlagExtended)})
}

// Table adds a VRF or table name.
func (b *Builder) Table(name string) *Builder {
	return b.add(tableName, "VRF/Table Name", 0, []byte(name))
}

// Group adds a group of NLRI. Other TLVs name it by index, which has GroupBit.
func (b *Builder) Group(index uint16, members ...uint16) *Builder {
	var value []byte
	for _, member := range members {
		value = be.AppendUint16(value, member)
	}
	return b.add(group, "Group", index, value)
}

// Stateless adds a Stateless Parsing TLV in the form of -18 and later.
func (b *Builder) Stateless(c bgpparse.Capability) *Builder {
	return b.add(stateless, "Stateless Parsing", 0, append([]byte{c.Code, byte(len(c.Value))}, c.Value...))
}

// Marking adds a Path Marking. A reason of 0 is left out.
func (b *Builder) Marking(index uint16, status PathStatus, reason PathReason) *Builder {
	var value []byte
	if b.Scheme == Early {
		value = be.AppendUint16(value, index)
	}
	if value = be.AppendUint32(value, uint32(status)); reason != 0 {
		value = be.AppendUint16(value, uint16(reason))
	}
	return b.add(pathMarking, "Path Marking", index, value)
}

// Stats adds the container of a Statistics Report of -20 or later.
func (b *Builder) Stats(stats ...bmp.Stat) *Builder {
	b.buf = bmp.TLV{Type: statsContainer, Value: bmp.AppendStats(nil, stats...)}.Append(b.buf)
	return b
}
