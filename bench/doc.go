// Package bench holds benchmarks of shardlru and its peers, named for benchstat:
//
//	go test -run '^$' -bench 'Caches/key=uint64/workload=hits$' -cpu 1,4 -count 10 > caches.txt
//	benchstat -col /cache caches.txt
//
//	go test -run '^$' -bench Shards -count 10 > shards.txt
//	benchstat -col /shards shards.txt
//
// Command compare runs the same workloads interleaved, which is fairer on a
// noisy machine. It also runs those of a server, which load, expire, weigh and
// count. Command replay measures hit ratios.
package bench
