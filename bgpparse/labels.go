package bgpparse

// LabelHabits is what a speaker's earlier routes have shown about how it writes
// labels. The zero value knows nothing. Journals store it, so its bits never change.
type LabelHabits uint8
