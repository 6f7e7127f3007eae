package watch

import "testing"

func TestAFloodIsBoundedAndHidesNoAlert(t *testing.T) {
	var d Damper
	const flood = 5 * generation
	for culprit := range uint32(flood) {
		if !d.Admit(Sighting{Culprit: culprit}, 1) {
			t.Fatalf("alert %d was taken for a repeat", culprit)
		}
	}
	if held := len(d.recent) + len(d.older); held > 2*generation {
		t.Errorf("the damper holds %d alerts", held)
	}
	if d.Admit(Sighting{Culprit: flood - generation - 1}, 2) || !d.Admit(Sighting{Culprit: 0}, 2) {
		t.Error("the damper must remember the latest alerts, and forget the oldest")
	}
}
