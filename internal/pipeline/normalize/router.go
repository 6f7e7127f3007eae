package normalize

import (
	"encoding/binary"
	"fmt"

	"bmpcollector/bgpparse"
	"bmpcollector/bmp"
	"bmpcollector/bmptlv"
	"bmpcollector/event"
)

// maxName is the longest sysName (RFC 1213) and table name (RFC 9069). Both are
// repeated in every event, so a longer one is not taken as a name.
const maxName = 255

func (r bodyReader) initiation(body []byte) event.Body {
	up := &event.RouterUp{BMPVersion: r.version}
	r.walk(body, bmp.TypeInitiation, func(t bmp.TLV) bool {
		switch {
		case t.Type == bmp.TLVSysName && up.SysName == "" && len(t.Value) <= maxName:
			up.SysName = r.quirks.text(t.Value)
		case t.Type == bmp.TLVSysDescr && up.SysDescr == "":
			up.SysDescr = r.quirks.text(t.Value)
		case t.Type == bmp.TLVString:
			up.Info = append(up.Info, r.quirks.text(t.Value))
		default:
			return false
		}
		return true
	})
	return up
}

func (r bodyReader) termination(body []byte) event.Body {
	down := &event.RouterDown{Reason: "unspecified"}
	r.walk(body, bmp.TypeTermination, func(t bmp.TLV) bool {
		switch {
		case t.Type == bmp.TLVTerminationReason && len(t.Value) == 2:
			down.Reason = bmp.TerminationReason(binary.BigEndian.Uint16(t.Value)).String()
		case t.Type == bmp.TLVString:
			down.Info = append(down.Info, r.quirks.text(t.Value))
		default:
			return false
		}
		return true
	})
	return down
}

func (r bodyReader) mirror(body []byte) event.Body {
	m := new(event.Mirror)
	r.walk(body, bmp.TypeRouteMirroring, func(t bmp.TLV) bool {
		switch info := string(t.Value); {
		case t.Type == bmp.TLVMirroredMessage && m.PDU == nil:
			m.PDU = t.Value
			if pduType, _, _, err := bgpparse.Split(t.Value); err == nil {
				m.PDUType = pduType.String()
			}
		case t.Type == bmp.TLVMirroringInfo && info == "\x00\x00":
			m.Errored = true
		case t.Type == bmp.TLVMirroringInfo && info == "\x00\x01":
			m.MessagesLost = true
		default:
			return false
		}
		return true
	})
	return m
}

// stats returns the statistics before a fault as well as the fault.
func (r bodyReader) stats(body []byte) (event.Body, error) {
	var tlvs []byte
	if r.version >= 4 {
		var err error
		if body, tlvs, err = bmptlv.SplitStats(body); err != nil {
			return nil, fmt.Errorf("bad Statistics Report: %w", err)
		}
	}
	list, rest, err := bmp.ParseStats(body, r.version)
	if err != nil {
		if err = fmt.Errorf("bad Statistics Report: %w", err); len(list) == 0 {
			return nil, err
		}
	}
	// In version 3 nothing may follow, so what does was left out of the count.
	for r.version == 3 && len(rest) > 0 {
		r.quirks.add(quirkStatsCount)
		t, next, cutErr := bmp.CutTLV(rest, r.version)
		if rest = next; cutErr == nil {
			list = append(list, bmp.Stat(t))
		}
	}
	r.walk(rest, bmp.TypeStats, nil)
	r.walk(tlvs, bmp.TypeStats, nil)

	report := &event.Stats{Stats: make([]event.Stat, len(list))}
	for i, s := range list {
		stat := &report.Stats[i]
		*stat = event.Stat{Code: s.Type, Enterprise: s.Enterprise, Name: s.Name(), Raw: s.Value}
		if value, family, ok := s.Number(); ok {
			stat.Value, stat.Family, stat.Raw = &value, family, nil
		}
	}
	return report, err
}
