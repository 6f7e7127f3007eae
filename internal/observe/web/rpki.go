package web

import (
	"net/url"

	"bmpcollector/event"
	"bmpcollector/internal/observe/lookingglass"
)

// rpkiParameters are the parameters of /api/v1/routes that parseRPKI reads.
var rpkiParameters []string

// rpkiReply is what routing security adds to the answer of /api/v1/routes.
type rpkiReply struct{}

func (s *server) parseRPKI(url.Values, *lookingglass.Query) error { return nil }

func (s *server) describeRPKI(*lookingglass.Query, []event.Event) rpkiReply { return rpkiReply{} }
