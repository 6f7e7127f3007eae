package rpki

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// export is the content of a validator's file, in which each record may expire by itself.
type export struct {
	set   *Set
	aspas []exportedASPA
	made  time.Time // Zero if the file does not say.
	// firstExpiry and lastExpiry are those of the records, in Unix seconds.
	firstExpiry, lastExpiry uint32
	// skipped counts the malformed records.
	skipped      int
	firstSkipped error
}

type exportedASPA struct {
	customer, expires uint32
	providers         []uint32
}

// expires returns when the last ROA expires, or zero if that never happens.
func (e *export) expires() time.Time {
	if e.lastExpiry == never {
		return time.Time{}
	}
	return time.Unix(int64(e.lastExpiry), 0)
}

// dropExpired replaces the set if any record has expired, and reports whether it did.
func (e *export) dropExpired(at time.Time) bool {
	now := uint32(at.Unix())
	if e.firstExpiry > now {
		return false
	}
	e.aspas = slices.DeleteFunc(e.aspas, func(a exportedASPA) bool { return a.expires <= now })
	e.set = &Set{v4: e.set.v4.unexpired(now), v6: e.set.v6.unexpired(now), providers: e.providers()}
	e.findFirstExpiry()
	return true
}

func (e *export) findFirstExpiry() {
	first4, _ := e.set.v4.expiry()
	first6, _ := e.set.v6.expiry()
	e.firstExpiry = min(first4, first6)
	for _, a := range e.aspas {
		e.firstExpiry = min(e.firstExpiry, a.expires)
	}
}

func (e *export) providers() map[uint32][]uint32 {
	return unite(func(yield func(uint32, []uint32) bool) {
		for _, a := range e.aspas {
			if !yield(a.customer, a.providers) {
				return
			}
		}
	})
}

// exportReader reads the file as a stream, because it is five times the size of its set.
type exportReader struct {
	export
	in        *jsontext.Decoder
	limits    limits
	roas      builder
	hasROAs   bool
	aspaWords int
	// problem is the first thing that is wrong with the record in hand.
	problem error
	// place names the record in hand.
	place func() string
}

// errNoROAs is for a validator that is starting or broken. By its data no route would be invalid.
var errNoROAs = errors.New("it has no ROAs, which counts as no data")

// readExport reads the JSON or the CSV that validators write. It leaves out a record
// that is malformed, and fails if the file as a whole is.
func readExport(file io.Reader, l limits) (*export, error) {
	// Editors on Windows put a byte order mark in front, and PowerShell writes UTF-16.
	in := bufio.NewReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)))
	start, _ := in.Peek(in.Size()) // The reader meets the same error again.
	r := &exportReader{limits: l}
	read := r.readCSV
	if start = bytes.TrimSpace(start); len(start) == 0 || start[0] == '{' || start[0] == '[' {
		read = r.readJSON
	}
	switch err := read(in); {
	case err != nil:
		return nil, err
	case r.roas.count == 0 && r.skipped > 0:
		return nil, fmt.Errorf("none of its ROAs is well formed: %w", r.firstSkipped)
	case r.roas.count == 0:
		return nil, errNoROAs
	}
	r.set = r.roas.build(r.providers())
	r.findFirstExpiry()
	return new(r.export), nil
}

func (r *exportReader) readJSON(in *bufio.Reader) error {
	r.in = jsontext.NewDecoder(in, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	r.place = func() string { return string(r.in.StackPointer()) }
	switch err := r.object(r.member); {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("it ends too early, after %d ROAs", r.roas.count)
	case err != nil:
		return fmt.Errorf("it is not a validator's JSON export: %w", err)
	case !r.hasROAs:
		return errors.New(`it is not a validator's JSON export: it has no "roas"`)
	}
	if _, err := r.in.ReadToken(); !errors.Is(err, io.EOF) {
		return fmt.Errorf("more follows the end of its JSON, at byte %d", r.in.InputOffset())
	}
	return nil
}

func (r *exportReader) member(name []byte) error {
	switch string(name) {
	case "metadata":
		return r.object(r.metadata)
	case "roas":
		r.hasROAs = true
		return r.array(r.roa)
	case "aspas":
		return r.array(r.aspa)
	case "provider_authorizations": // StayRTR 0.5 has a list for each family.
		return r.object(func([]byte) error { return r.array(r.aspa) })
	}
	return r.in.SkipValue()
}

func (r *exportReader) metadata(name []byte) error {
	if string(name) != "buildtime" && string(name) != "generated" {
		return r.in.SkipValue()
	}
	text, err := r.scalar()
	if made, err := time.Parse(time.RFC3339, string(text)); err == nil {
		r.made = made
	} else if seconds, err := strconv.ParseUint(string(text), 10, 32); err == nil && seconds > 0 {
		r.made = time.Unix(int64(seconds), 0)
	}
	return err
}

func (r *exportReader) roa() error {
	var prefix netip.Prefix
	var asn, maxLength uint32
	var hasASN, hasMaxLength bool
	expires := uint32(never)
	err := r.object(func(name []byte) error {
		switch string(name) {
		case "asn":
			hasASN = true
			return r.asn(&asn)
		case "maxLength":
			hasMaxLength = true
			return r.number(&maxLength)
		case "expires":
			return r.expiry(&expires)
		case "prefix":
			text, err := r.scalar()
			if prefix.UnmarshalText(text) != nil {
				r.note(fmt.Errorf("%.60q is not a prefix", text))
			}
			return err
		}
		return r.in.SkipValue()
	})
	if !hasASN || !prefix.IsValid() {
		r.note(errors.New(`it needs "asn" and "prefix"`))
	}
	if !hasMaxLength {
		maxLength = uint32(prefix.Bits())
	}
	if err != nil {
		return err
	}
	return r.addROA(prefix, maxLength, asn, expires)
}

// addROA ends a record.
func (r *exportReader) addROA(prefix netip.Prefix, maxLength, asn, expires uint32) error {
	roa, problem := newROA(prefix.Addr(), prefix.Bits(), int(maxLength), asn)
	if r.note(problem); r.skip() {
		return nil
	}
	r.lastExpiry = max(r.lastExpiry, expires)
	if r.roas.announce(roa, expires); r.roas.count > r.limits.roas {
		return fmt.Errorf("it has more than %d ROAs", r.limits.roas)
	}
	return nil
}

func (r *exportReader) aspa() error {
	a := exportedASPA{expires: never}
	count := func() error {
		if r.aspaWords++; r.aspaWords > r.limits.providers {
			return fmt.Errorf("its ASPAs name more than %d ASes", r.limits.providers)
		}
		return nil
	}
	err := r.object(func(name []byte) error {
		switch string(name) {
		case "customer", "customer_asid":
			return cmp.Or(r.asn(&a.customer), count())
		case "expires":
			return r.expiry(&a.expires)
		case "providers":
			return r.array(func() error {
				a.providers = append(a.providers, 0)
				return cmp.Or(r.asn(&a.providers[len(a.providers)-1]), count())
			})
		}
		return r.in.SkipValue()
	})
	if a.customer == 0 {
		r.note(errors.New("it names no customer"))
	}
	if err == nil && !r.skip() {
		r.aspas = append(r.aspas, a)
	}
	return err
}

func (r *exportReader) note(problem error) { r.problem = cmp.Or(r.problem, problem) }

// skip ends a record, and reports whether it is malformed.
func (r *exportReader) skip() bool {
	if r.problem == nil {
		return false
	}
	if r.skipped++; r.firstSkipped == nil {
		r.firstSkipped = fmt.Errorf("%s: %w", r.place(), r.problem)
	}
	r.problem = nil
	return true
}

func (r *exportReader) asn(into *uint32) error {
	text, err := r.scalar()
	r.parseASN(text, into)
	return err
}

func (r *exportReader) parseASN(text []byte, into *uint32) {
	if len(text) > 2 && bytes.EqualFold(text[:2], []byte("AS")) {
		text = text[2:]
	}
	r.parse(text, into)
}

func (r *exportReader) number(into *uint32) error {
	text, err := r.scalar()
	r.parse(text, into)
	return err
}

func (r *exportReader) expiry(into *uint32) error {
	text, err := r.scalar()
	r.parseExpiry(text, into)
	return err
}

// parseExpiry takes null, 0 and any time after the year 2106 to mean that the record has none.
func (r *exportReader) parseExpiry(text []byte, into *uint32) {
	if seconds, problem := strconv.ParseUint(string(text), 10, 64); problem != nil && string(text) != "null" {
		r.note(fmt.Errorf("%.60q is not a time in Unix seconds", text))
	} else if seconds > 0 {
		*into = uint32(min(seconds, never))
	}
}

func (r *exportReader) parse(text []byte, into *uint32) {
	n, err := strconv.ParseUint(string(text), 10, 32)
	if *into = uint32(n); err != nil {
		r.note(fmt.Errorf("%.60q is not a number of 32 bits", text))
	}
}

// scalar returns the next value without its quotes. It is valid until the next read.
func (r *exportReader) scalar() ([]byte, error) {
	value, err := r.in.ReadValue()
	switch {
	case err != nil || value.Kind() != '"':
		return value, err
	case bytes.IndexByte(value, '\\') >= 0: // Some libraries escape the slash of a prefix.
		text, _ := jsontext.AppendUnquote(nil, value) // The decoder has checked the escapes.
		return text, nil
	}
	return value[1 : len(value)-1], nil
}

// object calls member with each name, which is valid until member reads the value.
func (r *exportReader) object(member func(name []byte) error) error {
	return r.each('{', '}', func() error {
		name, err := r.scalar()
		if err != nil {
			return err
		}
		return member(name)
	})
}

func (r *exportReader) array(item func() error) error { return r.each('[', ']', item) }

// each reads an object or an array, or a null in its place.
func (r *exportReader) each(open, end jsontext.Kind, item func() error) error {
	switch token, err := r.in.ReadToken(); {
	case err != nil || token.Kind() == 'n':
		return err
	case token.Kind() != open:
		return fmt.Errorf("expected %s at %q, near byte %d", open, r.in.StackPointer(), r.in.InputOffset())
	}
	for r.in.PeekKind() != end {
		if err := item(); err != nil {
			return err
		}
	}
	_, err := r.in.ReadToken()
	return err
}
