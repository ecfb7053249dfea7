// Package shardlru is an in-process cache for concurrent servers.
//
// A [Cache] is a set of mutex-guarded shards, picked by the xxhash of the key,
// that share one capacity. It is bounded by count or by weight, evicts by [LRU],
// [LRUK] or [Adaptive], and can expire entries, load missing ones, forecast its
// hit ratio at other sizes and save itself to a file.
//
// # Promises
//
// These hold for every policy, shard count and combination of options.
//
//  1. No user function runs under a lock. Each may block, panic or call the
//     cache, and the cache stays whole.
//  2. Each value that is stored or [Rejected] leaves by exactly one event. The
//     goroutine that caused it delivers it before its call returns; expiry and
//     loads may do so in the background. If the value is held through
//     [Cache.Acquire], its last release does.
//  3. The capacity is a hard bound on the whole cache. A write evicts only if the
//     whole cache lacked room, counting writes in progress.
//  4. A write is visible when it returns, and is never its own victim.
//     Operations on one key are linearizable.
//  5. Keys are compared with ==, never by hash. Any comparable type works.
//  6. An expired value is never seen.
//  7. A late load never overwrites a newer write or undoes a removal.
//  8. Memory follows contents. An idle cache has no goroutine, and one that is
//     dropped without [Cache.Close] is collected.
package shardlru
