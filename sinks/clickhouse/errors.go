package clickhouse

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"
	driver "github.com/ClickHouse/clickhouse-go/v2"

	"bmpcollector/sinks"
)

// The server's error codes that ch-go has no name for.
const (
	codeSettingConstraint    proto.Error = 452
	codeViolatedConstraint   proto.Error = 469
	codeAccessDenied         proto.Error = 497
	codeAuthenticationFailed proto.Error = 516
	codeNoSuchCluster        proto.Error = 701
)

// hasCode looks for a server's exception from either client library.
func hasCode(err error, codes ...proto.Error) bool {
	if e, ok := errors.AsType[*driver.Exception](err); ok {
		return slices.Contains(codes, proto.Error(e.Code))
	}
	return ch.IsErr(err, codes...)
}

// refusesContent reports an error that a row may have caused, and that would then
// recur forever. Any other is taken to pass, since retrying loses nothing.
func refusesContent(err error) bool {
	return hasCode(err, codeViolatedConstraint, proto.ErrFunctionThrowIfValueIsNonZero,
		proto.ErrTooLargeStringSize, proto.ErrTooLargeArraySize, proto.ErrCannotParseText,
		proto.ErrValueIsOutOfRangeOfDataType, proto.ErrCannotInsertNullInOrdinaryColumn, proto.ErrDecimalOverflow)
}

// refusesView reports that the server itself turned a view down, and not for lack of a right.
func refusesView(err error) bool {
	_, fromServer := errors.AsType[*driver.Exception](err)
	return fromServer && !hasCode(err, codeAccessDenied, proto.ErrReadonly, proto.ErrQueryIsProhibited)
}

func settingsError(format string, args ...any) error {
	return fmt.Errorf("%s: %w", fmt.Sprintf(format, args...), sinks.ErrSettings)
}

// explain names the server, and marks the errors that only a person can cure.
func (s *Sink) explain(err error) error {
	user := s.options.Auth.Username
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case hasCode(err, codeAuthenticationFailed, proto.ErrUnknownUser, proto.ErrWrongPassword, proto.ErrRequiredPassword):
		err = settingsError("the server does not accept user %q with this password", user)
	case hasCode(err, proto.ErrReadonly) && strings.Contains(err.Error(), "allow_feature_tier"):
		err = settingsError("%s", firstLine(err))
	case hasCode(err, codeAccessDenied, proto.ErrReadonly, proto.ErrDatabaseAccessDenied, proto.ErrQueryIsProhibited, proto.ErrIPAddressNotAllowed):
		err = settingsError("user %q lacks a right: %s", user, firstLine(err))
	case hasCode(err, codeSettingConstraint):
		err = settingsError("the profile of user %q forbids a setting that the collector depends on: %s", user, firstLine(err))
	case hasCode(err, codeNoSuchCluster, proto.ErrNoElementsInConfig, proto.ErrUnknownSetting), untrusted, notTLS:
		err = settingsError("%s", firstLine(err))
	case strings.Contains(err.Error(), "unexpected packet [72]"): // The H of "HTTP/1.1".
		err = settingsError("this is an HTTP port; use the native one, usually 9000")
	}
	return fmt.Errorf("%s: %w", s.target, err)
}

// brief cuts off the whole query that the server's errors tend to quote.
func brief(err error) string { return fmt.Sprintf("%.200s", firstLine(err)) }

func firstLine(err error) string {
	line, _, _ := strings.Cut(err.Error(), "\n")
	return line
}
