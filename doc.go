// Package shardlru is an in-process cache for concurrent servers.
//
// A [Cache] is a set of mutex-guarded shards, picked by the hash of the key,
// that share one capacity. It is bounded by count or by weight, evicts by [LRU],
// [LRUK] or [Adaptive], and can expire entries, load missing ones, forecast its
// hit ratio at other sizes and save itself to a file.
//
// Start with [New], [Config] and [Cache.GetOrLoad]. To bound a cache by heap bytes
// or by GOMEMLIMIT, use package [github.com/shardlru/shardlru/memory].
//
// The manual is in the repository's docs directory. It states the [promises] that
// hold for every policy, shard count and combination of options.
//
// [promises]: https://github.com/shardlru/shardlru/blob/main/docs/design.md#promises
package shardlru
