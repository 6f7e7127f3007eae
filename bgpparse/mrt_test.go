package bgpparse_test

import (
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"io"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"testing"

	gobgp "github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"bmpcollector/bgpparse"
	"bmpcollector/internal/testkit/testenv"
)

func TestInternetRoutesAgreeWithGoBGP(t *testing.T) {
	dir := filepath.Join(testenv.Captures(t), "mrt")
	// The counts are those published with the files.
	for _, c := range []struct {
		file                 string
		announced, withdrawn int
	}{
		{"full-table-ipv4-2015.mrt.gz", 577737, 3},
		{"ris-updates-2016.mrt.gz", 32710 + 6546, 1616 + 340},
		{"routeviews-rib-ipv6-2015-slice.mrt.bz2", 149578, 0},
	} {
		t.Run(c.file, func(t *testing.T) {
			t.Parallel()
			var u bgpparse.Update
			counts := map[bool]int{}
			for body, as2 := range updatesOfMRT(unpack(t, filepath.Join(dir, c.file))) {
				for _, route := range agree(t, &u, body, &gobgp.MarshallingOption{Use2ByteAS: as2}) {
					counts[route.Withdraw]++
				}
			}
			equal(t, "announcements", counts[false], c.announced)
			equal(t, "withdrawals", counts[true], c.withdrawn)
		})
	}
}

func unpack(t *testing.T, path string) []byte {
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	r := bzip2.NewReader(file)
	if filepath.Ext(path) == ".gz" {
		r = must(gzip.NewReader(file))
	}
	data, err := io.ReadAll(r)
	if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) { // The table dump is cut off on purpose.
		t.Fatal(err)
	}
	return data
}

// updatesOfMRT yields the body of each UPDATE in an RFC 6396 file, and whether
// its AS numbers have 2 bytes. It frames the records itself, so that both
// parsers get the routers' bytes and not GoBGP's rendering of them.
func updatesOfMRT(data []byte) iter.Seq2[[]byte, bool] {
	const tableDump, bgp4mp, bgp4mpMicroseconds = 13, 16, 17
	const message, messageAS4, ribIPv6 = 1, 4, 4
	return func(yield func([]byte, bool) bool) {
		for len(data) >= 12 && int(be.Uint32(data[8:])) <= len(data)-12 {
			kind, subtype, record := be.Uint16(data[4:]), be.Uint16(data[6:]), data[12:12+be.Uint32(data[8:])]
			data = data[12+len(record):]
			if kind == bgp4mpMicroseconds {
				kind, record = bgp4mp, record[4:]
			}
			switch {
			case kind == bgp4mp && (subtype == message || subtype == messageAS4):
				record = record[map[uint16]int{message: 6, messageAS4: 10}[subtype]:] // AS numbers and an interface.
				pdu := record[2+map[uint16]int{1: 8, 2: 32}[be.Uint16(record)]:]      // An AFI and two addresses.
				if pdu[18] == gobgp.BGP_MSG_UPDATE && !yield(pdu[19:], subtype == message) {
					return
				}
			case kind == tableDump && subtype == ribIPv6:
				nlri := record[4 : 5+(record[4]+7)/8]
				for entries := record[4+len(nlri)+2:]; len(entries) > 0; {
					attributes := entries[8 : 8+be.Uint16(entries[6:])]
					entries = entries[8+len(attributes):]
					if !yield(updateOfRIBEntry(attributes, nlri), false) {
						return
					}
				}
			}
		}
	}
}

// updateOfRIBEntry puts the entry's prefix into MP_REACH_NLRI, of which a table
// dump need keep only the next hop.
func updateOfRIBEntry(attributes, nlri []byte) []byte {
	body := make([]byte, 4, 256)
	for len(attributes) > 0 {
		start, size := 3, int(attributes[2])
		if attributes[0]&0x10 != 0 {
			start, size = 4, int(be.Uint16(attributes[2:]))
		}
		attribute := attributes[:start+size]
		attributes = attributes[len(attribute):]
		if attribute[1] == 14 {
			nextHop := attribute[start:]
			if nextHop[0] == 0 { // Not abbreviated: this is the AFI.
				nextHop = nextHop[3:]
			}
			value := slices.Concat([]byte{0, 2, 1}, nextHop[:1+nextHop[0]], []byte{0}, nlri)
			attribute = append([]byte{0x80, 14, byte(len(value))}, value...)
		}
		body = append(body, attribute...)
	}
	be.PutUint16(body[2:], uint16(len(body)-4))
	return body
}
