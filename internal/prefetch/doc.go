// Package prefetch asks the processor to start loading memory that will be needed soon.
//
// An ordinary load mostly does as well, since the processor runs ahead of it. But a reading
// of the clock waits for earlier loads, and holds up later ones. It does not wait for a
// prefetch.
package prefetch
