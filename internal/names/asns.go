package names

import (
	"regexp"
	"slices"
	"strings"

	"bmpcollector/internal/selector"
)

// ParseASNs reads the names of ASes. It takes RIPE's asn.txt, whose lines are such as
// "6939 HURRICANE, US", and tables such as asns.csv of bgp.tools.
func ParseASNs(text string) (map[uint32]string, Skipped, error) {
	asns := map[uint32]string{}
	var table asnTable
	skipped, err := eachLine(text, `"6939 HURRICANE, US" or "AS6939,Hurricane Electric"`, func(line string) bool {
		if len(asns) == 0 && table.readHeader(line) {
			return true
		}
		number, name := table.split(line)
		asn, err := selector.ParseASN(number)
		if err == nil && name != "" && asns[asn] == "" {
			asns[asn] = name
		}
		return err == nil
	})
	if err == nil && len(asns) == 0 {
		err = ErrEmpty
	}
	return asns, skipped, err
}

// asnTable says where a file has its columns. Without a header it has no delimiter.
type asnTable struct {
	delimiter    byte
	number, name int
}

func (t *asnTable) readHeader(line string) bool {
	for _, delimiter := range []byte(delimiters) {
		headings := cells(strings.ToLower(line), delimiter)
		if number, name := slices.Index(headings, "asn"), slices.Index(headings, "name"); number >= 0 {
			*t = asnTable{delimiter, number, name}
			return name >= 0
		}
	}
	return false
}

var (
	// leadingNumber ends with what parts the number from the rest.
	leadingNumber = regexp.MustCompile(`^"?((?i:AS ?)?\d+(?:\.\d+)?)"?(?: *([,;|])|[\s\x{a0}]+)`)
	country       = regexp.MustCompile(`"? ?[,;][ "]*(?:[A-Z]{2})?[ ",;]*$`)
)

func (t *asnTable) split(line string) (number, name string) {
	columns := *t
	if columns.delimiter == 0 {
		m := leadingNumber.FindStringSubmatch(line)
		if m == nil {
			return "", ""
		} else if m[2] == "" {
			return m[1], country.ReplaceAllString(tidy(line[len(m[0]):]), "")
		}
		columns = asnTable{m[2][0], 0, 1}
	}
	row := cells(line, columns.delimiter)
	if columns.name < 0 || len(row) <= max(columns.number, columns.name) {
		return "", ""
	}
	return row[columns.number], row[columns.name]
}
