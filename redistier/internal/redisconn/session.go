package redisconn

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/rueidis"
)

// closeWait is how long a session that is closing waits for its calls in flight.
const closeWait = time.Second

// A session is one rueidis client, with its connections and its calls in flight.
// Sessions share nothing, so a new one is free of whatever has stopped an old one.
type session struct {
	client          rueidis.Client
	dialer          *dialer
	calls, newCalls chan struct{} // semaphores
}

// newSession connects through the node at seed, or as configured if seed is empty.
func (c *Client) newSession(seed string) (*session, error) {
	s := &session{
		dialer: newDialer(c.open, c.cfg.Options, c.cfg.Timeout),
		calls:  make(chan struct{}, maxCalls), newCalls: make(chan struct{}, MaxNewCalls),
	}
	opt := sessionOptions(c.cfg.Options, seed)
	c.guard(&opt, s.dialer.dial)
	opt.OnInvalidations = func(names []rueidis.RedisMessage) {
		if s.dialer.inUse.Load() { // nothing is kept that was read before then
			c.invalidate(names)
		}
	}
	var err error
	if s.client, err = rueidis.NewClient(opt); err != nil {
		err = explain(err)
	} else {
		err = c.checkMode(s.client, seed)
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// invalidate is given nil after a flush or a lost connection.
func (c *Client) invalidate(names []rueidis.RedisMessage) {
	if names == nil {
		c.cfg.InvalidateAll()
	}
	for i := range names {
		name, _ := names[i].ToString()
		if key, ok := strings.CutPrefix(name, c.cfg.Prefix); ok {
			c.cfg.Invalidate(key)
		}
	}
}

// checkMode makes sure that a client for a single server has such a server.
// rueidis falls back to that kind of client after any error from CLUSTER.
func (c *Client) checkMode(client rueidis.Client, seed string) error {
	opt := &c.cfg.Options
	if client.Mode() != rueidis.ClientModeStandalone {
		return nil
	}
	if seed != "" && !opt.Standalone.EnableRedirect {
		return fmt.Errorf("connect to Redis: %s does not answer as a node of a cluster", seed)
	}
	hello, err := client.Do(context.Background(), client.B().Hello().Build()).AsMap()
	if err != nil {
		return explain(err)
	}
	field := hello["mode"]
	switch mode, _ := field.ToString(); {
	case mode == "sentinel":
		return UnfitError{errors.New("the server is a Sentinel, so Redis.Sentinel.MasterSet is required")}
	case mode != "cluster":
		return nil
	case opt.ForceSingleClient || opt.Standalone.EnableRedirect:
		if err := c.sampleKeys(client); RefusedWith(err, "MOVED") {
			return UnfitError{fmt.Errorf("the server is one node of a cluster, so Redis.ForceSingleClient and "+
				"Redis.Standalone.EnableRedirect must not be set: %w", err)}
		}
		return nil
	}
	// Which of the two commands rueidis needs depends on the server's version.
	err = errors.Join(
		client.Do(context.Background(), client.B().ClusterSlots().Build()).Error(),
		client.Do(context.Background(), client.B().ClusterShards().Build()).Error(),
	)
	if err == nil {
		return errors.New("connect to Redis: the cluster's topology could not be read")
	}
	if !isRefusal(err) || RefusedWith(err, notReady...) {
		return explain(err)
	}
	switch sampled := c.sampleKeys(client); {
	case RefusedWith(sampled, "MOVED"):
		return UnfitError{fmt.Errorf("the server is one node of a cluster, so the Redis user needs +cluster|slots +cluster|shards: %w", err)}
	case sampled != nil && !RefusedWith(sampled, "NOPERM"): // Config.Check names a missing right
		return explain(sampled)
	}
	return nil
}

// sampleKeys tries some keys on one node of a cluster, and returns MOVED in preference
// to any other error. One node is enough if it is the only primary, or a proxy, or if
// the prefix has a hash tag.
func (c *Client) sampleKeys(client rueidis.Client) (err error) {
	var sample rueidis.Commands
	for i := range 64 {
		sample = append(sample, client.B().Exists().Key(c.cfg.Prefix+strconv.Itoa(i)).Build())
	}
	for _, result := range client.DoMulti(context.Background(), sample...) {
		if err == nil || RefusedWith(result.Error(), "MOVED") {
			err = result.Error()
		}
	}
	return err
}

// nodes returns the addresses that s knows of. rueidis keeps its connection to a
// node for some seconds after it has dropped the node, so a brief one is seen too.
func (s *session) nodes() []string {
	return slices.AppendSeq(s.dialer.addresses(), maps.Keys(s.client.Nodes()))
}

// close returns within closeWait. rueidis may take longer: with Sentinel, it waits
// for a dial in progress, and so for the user's functions that a dial calls.
func (s *session) close() {
	defer s.dialer.close()
	if s.client == nil {
		return
	}
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		closeClient(s.client)
	}()
	select {
	case <-closed:
	case <-time.After(closeWait):
	}
}

func closeClient(client rueidis.Client) {
	if client.Mode() == rueidis.ClientModeCluster { // it would close its nodes in the background
		var nodes sync.WaitGroup
		for _, node := range client.Nodes() {
			nodes.Go(node.Close)
		}
		nodes.Wait()
	}
	client.Close()
}
