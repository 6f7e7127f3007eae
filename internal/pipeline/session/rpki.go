package session

import "bmpcollector/internal/security"

// JudgeBy has all sessions judge their routes by g. It must be called before any starts.
func (h *Host) JudgeBy(g *security.Guard) {
	for range cap(h.workspaces) {
		work := <-h.workspaces
		work.normalizer.Guard = g
		h.workspaces <- work
	}
}
