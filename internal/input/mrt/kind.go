package mrt

import "bufio"

// StartsWithDump tells a table dump from a file of updates by its first record, which it does not consume.
func StartsWithDump(in *bufio.Reader) bool {
	b, err := in.Peek(headerSize)
	if err != nil {
		return false
	}
	const entry = 2 // BGP4MP_ENTRY, in which OpenBGPD dumps its table.
	h := parseHeader(b)
	return h.kind == typeTableDump || h.kind == typeTableDumpV2 || h.kind == typeBGP4MP && h.subtype == entry
}
