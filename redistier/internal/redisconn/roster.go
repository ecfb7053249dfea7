package redisconn

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/redis/rueidis"
)

// An address proves nothing. Once a node has left, its address may be given to an
// unrelated deployment, and a client that dialled it would read and write another
// service's keys. So each node must show IDs that the cache already knows (identify.go).
//
// A deployment that is built again has new IDs too, and the cache must not be locked
// out of it. So a stranger takes the deployment's place if the deployment is gone,
// and the stranger has some claim: the user configured its address, or the last member
// that answered was there, or it shows a few of the known IDs.

const (
	// goneAfter is how long calls must fail, with no member answering, before the
	// deployment counts as gone. It outlasts a short freeze, and still lets a cache
	// reach a new deployment within ten seconds.
	goneAfter = 6 * time.Second

	// forgetAfter is how long the address of a node that has left stays worth a try.
	forgetAfter = 10 * time.Minute
)

// A roster knows which servers belong to the cache's deployment.
type roster struct {
	configured []string // the addresses in InitAddress
	sentinels  bool     // the nodes are Sentinels
	report     func(error)

	mu        sync.Mutex
	ids       []string // as the latest member showed them; empty if no node has shown any
	last      string   // that member's address
	known     knownNodes
	strangers map[string]bool // the addresses at which the latest answer was a stranger's
	failing   time.Time       // since when calls have failed and no member has answered; or zero
}

// admit returns an error unless the node at addr belongs to the deployment.
func (r *roster) admit(addr string, node identity, now time.Time) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	shared := 0
	for _, id := range r.ids {
		if _, ok := slices.BinarySearch(node.ids, id); ok {
			shared++
		}
	}
	// A node that is reset keeps its ID and takes it to its next cluster, so there one is too few.
	isMember := shared > 0 && (!node.inCluster || 2*shared >= len(r.ids))
	if len(r.ids) > 0 && (!isMember || node.unused) {
		isNew := !r.strangers[addr]
		r.strangers[addr] = true
		hasClaim := shared > 0 || addr == r.last || slices.Contains(r.configured, addr)
		if node.unused || !hasClaim || !r.isGoneLocked(now) {
			err := fmt.Errorf("the server at %s is not part of the Redis deployment that the cache uses", addr)
			if isNew {
				r.report(err)
			}
			return err
		}
		r.report(fmt.Errorf("no server of the old Redis deployment answers, so the cache now uses the one at %s", addr))
	}
	r.learnLocked(addr, node, now)
	return nil
}

// learn takes the IDs of a node that is known to be a member.
func (r *roster) learn(addr string, node identity, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.learnLocked(addr, node, now)
}

func (r *roster) learnLocked(addr string, node identity, now time.Time) {
	if node.unused {
		return
	}
	r.ids, r.last, r.failing = slices.Concat(node.ids, node.fallbacks), addr, time.Time{}
	delete(r.strangers, addr)
	if !r.sentinels { // rueidis keeps its own list of those
		r.known[addr] = now
	}
}

// isGoneLocked need not wait if a stranger has answered at every known address. That
// does not hold for Sentinels, as the primary may outlive them all.
func (r *roster) isGoneLocked(now time.Time) bool {
	if !r.failing.IsZero() && now.Sub(r.failing) >= goneAfter {
		return true
	}
	addrs := slices.AppendSeq([]string{r.last}, maps.Keys(r.known))
	return !r.sentinels && !slices.ContainsFunc(addrs, func(addr string) bool { return !r.strangers[addr] })
}

func (r *roster) isGone(now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.ids) > 0 && r.isGoneLocked(now)
}

// hasIDs reports whether the roster can tell a member from a stranger.
func (r *roster) hasIDs() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.ids) > 0
}

// setFailing records whether calls are failing.
func (r *roster) setFailing(failing bool, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !failing {
		r.failing = time.Time{}
	} else if r.failing.IsZero() {
		r.failing = now
	}
}

func (r *roster) note(addrs []string, now time.Time, working bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.known.note(addrs, now, working)
	maps.DeleteFunc(r.strangers, func(addr string, _ bool) bool {
		return working && r.known[addr].IsZero() && !slices.Contains(r.configured, addr)
	})
}

func (r *roster) seeds(opt *rueidis.ClientOption) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.known.seeds(opt)
}

// knownNodes holds when each node that could seed a session was last seen.
type knownNodes map[string]time.Time

func (k knownNodes) note(addrs []string, now time.Time, working bool) {
	for _, addr := range addrs {
		k[addr] = now
	}
	if working {
		maps.DeleteFunc(k, func(_ string, seen time.Time) bool { return now.Sub(seen) > forgetAfter })
	}
}

// seeds returns the arguments for newSession to try: first the empty one, and then
// each node alone, because one bad node among several can mislead rueidis. Their
// order is random, so that the processes of a fleet do not all turn to one node.
func (k knownNodes) seeds(opt *rueidis.ClientOption) []string {
	nodes := slices.Collect(maps.Keys(k))
	if len(opt.InitAddress) > 1 && !opt.ForceSingleClient {
		nodes = append(nodes, opt.InitAddress...)
	}
	slices.Sort(nodes)
	nodes = slices.Compact(nodes)
	rand.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	return append([]string{""}, nodes...)
}
