// Package prefetch asks the processor to start loading memory that will be needed soon.
//
// An ordinary load would do the same, but the processor can run only a short way ahead of
// one, and not at all past a reading of the clock. Nothing waits for a prefetch.
package prefetch
