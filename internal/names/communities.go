package names

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"bmpcollector/internal/selector"
)

// Communities holds the meanings of communities. The zero value has the well-known ones.
type Communities struct {
	exact map[string]string
	// patterns are tried in the order of the files.
	patterns []pattern
}

// pattern stands for many communities. Each group of its expression is a wildcard or a range.
type pattern struct {
	// start is the text before the first group, which rules most communities out quickly.
	start      string
	expression *regexp.Regexp
	// ranges has the least and the most of each group.
	ranges  [][2]uint64
	meaning string
}

var (
	patternForm = regexp.MustCompile(`^(?:[a-z]+:)?(?:\d+-\d+|(?:\d|x|nnn)+)(?::(?:\d+-\d+|(?:\d|x|nnn)+)){1,2}$`)
	wildcard    = regexp.MustCompile(`\d+-\d+|x+|nnn`)
	eachX       = regexp.MustCompile(`\d+-\d+|x|nnn`)
	// An extended community is written "rt 64496:1" too.
	spacedKind = regexp.MustCompile(`^(rt|soo) `)
	insertion  = regexp.MustCompile(`\$\d`)
)

// Add reads a file in NLNOG's form, whose lines are such as "64496:1nnn,learned at site $0".
// What an earlier line or file has said stays.
func (c *Communities) Add(text string) (Skipped, error) {
	if c.exact == nil {
		c.exact = map[string]string{}
	}
	return eachLine(text, `"64496:100,Learned from a customer"`, func(line string) bool {
		at := strings.IndexAny(line, delimiters)
		if at < 0 {
			return false
		}
		// Only the first delimiter counts, unless a spreadsheet has quoted the rest.
		meaning := tidy(strings.TrimRight(line[at+1:], line[at:at+1]))
		if row := cells(line, line[at]); strings.HasPrefix(meaning, `"`) && strings.HasSuffix(meaning, `"`) && len(row) > 1 {
			meaning = row[1]
		}
		written := spacedKind.ReplaceAllString(strings.ToLower(tidy(strings.Trim(line[:at], `" `))), "$1:")
		if patternForm.MatchString(written) && wildcard.MatchString(written) {
			return c.addPattern(written, meaning)
		}
		one, err := selector.ParseCommunity(written)
		if err == nil {
			c.exact[one.String()] = cmp.Or(c.exact[one.String()], meaning)
		}
		return err == nil
	})
}

func (c *Communities) addPattern(written, meaning string) bool {
	// A run of x is one number, unless the meaning inserts more than that would give.
	groups := wildcard
	if strings.Contains(meaning, fmt.Sprint("$", len(wildcard.FindAllString(written, -1)))) {
		groups = eachX
	}
	p := pattern{start: written[:groups.FindStringIndex(written)[0]], meaning: meaning}
	expression, err := regexp.Compile("^" + groups.ReplaceAllStringFunc(written, func(group string) string {
		bounds := [2]uint64{0, 1<<32 - 1}
		if least, most, isRange := strings.Cut(group, "-"); isRange {
			bounds = [2]uint64{decimal(least), decimal(most)}
		}
		if p.ranges = append(p.ranges, bounds); group[0] == 'x' {
			return fmt.Sprintf(`(\d{%d})`, len(group))
		}
		return `(\d+)`
	}) + "$")
	if p.expression = expression; err == nil {
		c.patterns = append(c.patterns, p)
	}
	return err == nil
}

func decimal(digits string) uint64 {
	n, _ := strconv.ParseUint(digits, 10, 64) // Too many digits give the greatest number.
	return n
}

func (c *Communities) describe(community string) string {
	if meaning := cmp.Or(c.exact[community], selector.WellKnownName(community)); meaning != "" {
		return meaning
	}
	for i := range c.patterns {
		if meaning := c.patterns[i].describe(community); meaning != "" {
			return meaning
		}
	}
	return ""
}

func (p *pattern) describe(community string) string {
	if !strings.HasPrefix(community, p.start) {
		return ""
	}
	m := p.expression.FindStringSubmatch(community)
	if m == nil {
		return ""
	}
	for i, bounds := range p.ranges {
		if n := decimal(m[1+i]); n < bounds[0] || n > bounds[1] {
			return ""
		}
	}
	return insertion.ReplaceAllStringFunc(p.meaning, func(mark string) string {
		if i := 1 + int(mark[1]-'0'); i < len(m) {
			return m[i]
		}
		return mark
	})
}
