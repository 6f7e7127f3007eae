package config

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/width"
)

// DidYouMean returns the end of an error message that offers the nearest of
// known, or nothing if none is near.
func DidYouMean(word string, known []string) string {
	if name := nearest(word, known); name != "" {
		return suggest(name)
	}
	return ""
}

func suggest(spelling string) string { return fmt.Sprintf("; did you mean %q?", spelling) }

// longestWord bounds the quadratic comparison.
const longestWord = 100

// nearest returns the name that word is most likely a misspelling of: one a few
// edits away, or else one that holds it or begins it.
func nearest(word string, known []string) string {
	fold := func(s string) string { return strings.ReplaceAll(strings.ToLower(width.Fold.String(s)), "_", "-") }
	if word = fold(word); word == "" || len(word) > longestWord {
		return ""
	}
	best, least := "", longestWord
	for _, name := range known {
		folded := fold(name)
		d := editDistance(word, folded)
		related := len(word) >= 3 && (strings.Contains(folded, word) || strings.HasPrefix(word, folded))
		if d < least && (d <= max(1, len(word)/3) || related) {
			best, least = name, d
		}
	}
	return best
}

// Nearest returns up to count of the known names, those that are fewest edits from word first.
func Nearest(word string, known []string, count int) []string {
	distances := map[string]int{}
	for _, name := range known {
		distances[name] = editDistance(strings.ToLower(word[:min(len(word), longestWord)]), strings.ToLower(name))
	}
	known = slices.SortedStableFunc(slices.Values(known), func(a, b string) int { return distances[a] - distances[b] })
	return known[:min(count, len(known))]
}

// editDistance counts insertions, deletions, replacements and swaps of
// neighbouring bytes.
func editDistance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			default:
				d[i][j] = 1 + min(d[i-1][j], d[i][j-1], d[i-1][j-1])
				if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
					d[i][j] = min(d[i][j], 1+d[i-2][j-2])
				}
			}
		}
	}
	return d[len(a)][len(b)]
}
