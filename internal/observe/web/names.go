package web

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"bmpcollector/internal/observe/lookingglass"
	"bmpcollector/internal/selector"
)

// names gives the rules for peers or, if it is asked about some, the names of ASes and communities.
func (s *server) names(w http.ResponseWriter, r *http.Request) {
	book, values := s.Glass.Names, r.URL.Query()
	body := lookingglass.NameList{HasFiles: book.HasFiles(), ASNs: map[uint32]string{}, Communities: map[string]string{}}
	if len(values) == 0 {
		body.Peers = book.Peers()
	}
	var faults []error
	isComma := func(r rune) bool { return r == ',' }
	for _, word := range strings.FieldsFunc(values.Get("as"), isComma) {
		if asn, err := selector.ParseASN(word); err != nil {
			faults = append(faults, fmt.Errorf("as: %w", err))
		} else if name := book.AS(asn); name != "" {
			body.ASNs[asn] = name
		}
	}
	for _, word := range strings.FieldsFunc(values.Get("community"), isComma) {
		if meaning := book.Community(word); meaning != "" {
			body.Communities[word] = meaning
		}
	}
	if err := errors.Join(faults[:min(len(faults), maxComplaints)]...); err != nil {
		fail(w, http.StatusBadRequest, err)
		return
	}
	reply(w, http.StatusOK, body)
}
