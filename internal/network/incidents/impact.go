package incidents

import "bmpcollector/event"

type goal struct{}

// tally is the routes that an affair has taken away. The roster alone shows none.
type tally struct{}

func (*tally) merge(*tally)             {}
func (*tally) mayHaveLost(*affair) bool { return false }

func impactText(*affair) string { return "" }

func (*Detector) wasDrained(subject) bool { return false }

func (*Detector) severityOfLoss(*affair) event.Severity { return event.SeverityWarning }
