// Package hitratio holds the tests of the policies' hit ratios, and the generator of
// their traffic. They use only the exported API, and one instance of Cache, so that
// they build quickly. Each runs on one goroutine, so the race detector skips them.
//
// To search for the traffic on which Adaptive is furthest behind LRU:
//
//	go test ./internal/test/hitratio -run MixedTraffic -seeds 1000 -v
package hitratio
