package kafka

import "context"

// Check connects as a sink with these settings would, and reports what would
// stop it: a wrong credential, a missing right, an unusable topic, or a broker
// that cannot be reached. It creates and writes nothing. An error that only a
// person can cure wraps [sinks.ErrSettings]. Warnings go to the Logger.
func Check(ctx context.Context, config Config) error {
	s, err := newSinkOf(config)
	if err != nil {
		return err
	}
	defer s.Close()
	if err := s.check(ctx); err != nil {
		return s.explain(err)
	}
	return nil
}

func (s *sink) check(ctx context.Context) error {
	c, err := discover(ctx, &s.config, &s.pool, s.config.Brokers)
	if err != nil {
		return err
	}
	if err := c.reachLeaders(ctx); err != nil {
		return err
	}
	if err := c.checkRightToWrite(ctx); err != nil {
		return err
	}
	if len(c.leaders) == 0 {
		_, err := c.createTopic(ctx, true)
		return err
	}
	return s.inspectTopic(ctx, c)
}
