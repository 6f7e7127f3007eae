package clickhouse

import (
	"context"
	"fmt"

	"github.com/ClickHouse/ch-go/proto"
)

// release is a ClickHouse release, such as 2603 for 26.3.
type release int

// scripts/fetch-engines.sh gives the tests the oldest and the newest.
const (
	oldestRelease release = 2603
	tunedRelease  release = 2607
	newestRelease release = 2611
)

// tuning lists the settings that only the tuned views use. They are experimental
// in some releases, so a server may know them and yet forbid them.
const tuning = "enable_join_runtime_filters_index_analysis = 1, join_runtime_filter_blocks_to_skip_before_reenabling = 0"

func (r release) String() string { return fmt.Sprintf("%d.%d", r/100, r%100) }

// supportedRelease reads a version such as 26.3.2.1, and refuses one that is too old.
func supportedRelease(version string) (release, error) {
	var year, month uint8
	if _, err := fmt.Sscanf(version, "%d.%d", &year, &month); err != nil || month < 1 || month > 12 {
		return 0, settingsError("%q is not a ClickHouse version, such as %v", version, oldestRelease)
	}
	r := release(year)*100 + release(month)
	if r < oldestRelease {
		return 0, settingsError("the server is ClickHouse %s, and the collector needs %v or later", version, oldestRelease)
	}
	return r, nil
}

// mayBeTuned leaves clusters out, because a join's keys cannot be looked up on another node.
func (l layout) mayBeTuned(r release) bool { return l.cluster == "" && r >= tunedRelease }

// allowsTuning also refuses a server that is too old.
func (s *Sink) allowsTuning(ctx context.Context, version string) (bool, error) {
	r, err := supportedRelease(version)
	if err != nil || !s.mayBeTuned(r) {
		return false, err
	}
	err = s.db.Exec(ctx, "SELECT 1 SETTINGS "+tuning)
	if hasCode(err, proto.ErrUnknownSetting, proto.ErrReadonly, codeSettingConstraint) {
		return false, nil
	}
	return err == nil, err
}
