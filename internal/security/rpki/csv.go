package rpki

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
)

// columns says where a row has each field. That of an optional one may be -1.
type columns struct{ asn, prefix, maxLength, expires int }

// columnsOf reads a header, whose names differ a little from one validator to the next.
func columnsOf(header []string) columns {
	find := func(names ...string) int {
		return slices.IndexFunc(header, func(cell string) bool {
			return slices.Contains(names, strings.NewReplacer(" ", "", "\u00a0", "", "_", "", "-", "").Replace(strings.ToLower(cell)))
		})
	}
	return columns{find("asn", "as", "origin"), find("ipprefix", "prefix"), find("maxlength", "maxprefixlength", "maxlen"), find("expires")}
}

var errNoHeader = errors.New(`it is not a validator's export: it is no JSON, and has no CSV header with "ASN", "IP Prefix" and "Max Length"`)

// findHeader passes over any titles above the header, and learns the separator from it.
func findHeader(in *bufio.Reader) (at columns, separator rune, line int, err error) {
	const maxTitles = 20
	for line = 1; line <= maxTitles; line++ {
		text, err := in.ReadSlice('\n')
		if bytes.ContainsRune(bytes.TrimSpace(text), '\r') {
			return at, 0, 0, errors.New("its lines end in a carriage return alone, so save it with Unix or Windows line endings")
		}
		for _, separator := range ",;\t|" {
			header := strings.Split(strings.ReplaceAll(strings.TrimRight(string(text), "\r\n"), `"`, ""), string(separator))
			if at = columnsOf(header); min(at.asn, at.prefix, at.maxLength) >= 0 {
				return at, separator, line, nil
			}
		}
		if err != nil {
			break
		}
	}
	return at, 0, 0, errNoHeader
}

// readCSV reads the CSV of rpki-client, Routinator and FORT. It has no ASPAs.
func (r *exportReader) readCSV(in *bufio.Reader) error {
	at, separator, above, err := findHeader(in)
	if err != nil {
		return err
	}
	rows := csv.NewReader(in)
	rows.Comma, rows.Comment, rows.FieldsPerRecord, rows.LazyQuotes, rows.ReuseRecord = separator, '#', -1, true, true
	r.place = func() string {
		line, _ := rows.FieldPos(0)
		return fmt.Sprint("line ", above+line)
	}
	for {
		row, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := r.row(row, at); err != nil {
			return err
		}
	}
}

func (r *exportReader) row(row []string, at columns) error {
	cell := func(i int) string {
		if i < 0 || i >= len(row) {
			return ""
		}
		return strings.Trim(row[i], " \t\u00a0\"")
	}
	if cell(at.asn)+cell(at.prefix)+cell(at.maxLength) == "" {
		return nil
	}
	if len(row) <= max(at.asn, at.prefix, at.maxLength) {
		r.note(errors.New("it has too few fields"))
	}
	prefix, err := netip.ParsePrefix(cell(at.prefix))
	if err != nil {
		r.note(fmt.Errorf("%.60q is not a prefix", cell(at.prefix)))
	}
	asn, maxLength, expires := uint32(0), uint32(prefix.Bits()), uint32(never)
	r.parseASN([]byte(cell(at.asn)), &asn)
	if text := cell(at.maxLength); text != "" {
		r.parse([]byte(text), &maxLength)
	}
	r.parseExpiry([]byte(cmp.Or(cell(at.expires), "0")), &expires)
	return r.addROA(prefix, maxLength, asn, expires)
}
