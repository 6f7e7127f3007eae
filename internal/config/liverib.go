package config

import "strings"

// LiveRIB is the memory limit of the live RIB in bytes, or 0 if it is off.
type LiveRIB int64

const (
	// liveRIBAuto leaves the choice to the command. It counts as off.
	liveRIBAuto    LiveRIB = -1
	defaultLiveRIB LiveRIB = 2048 * mib
)

// OnByDefault turns the live RIB on, unless the user has chosen otherwise.
func (l *LiveRIB) OnByDefault() {
	if *l == liveRIBAuto {
		*l = defaultLiveRIB
	}
}

func (l *LiveRIB) set(text string) error {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "auto":
		*l = liveRIBAuto
	case "0", "0b", "0kib", "0mib", "0gib", "off", "false": // YAML 1.1 writes off as false.
		*l = 0
	default:
		return size((*int64)(l), mib, 1<<40).set(text)
	}
	return nil
}

func (l *LiveRIB) String() string {
	switch *l {
	case liveRIBAuto:
		return "auto"
	case 0:
		return "0"
	}
	return formatSize(int64(*l))
}
