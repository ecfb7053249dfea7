package main

import (
	"log"
	"sync"
	"time"
)

// progressInterval is how long the command may work without a word.
const progressInterval = 3 * time.Second

// showProgress logs status at every interval, until stop is called. Work that is
// done sooner prints nothing.
func showProgress(progress *log.Logger, status func() string) (stop func()) {
	start, ticker, done := time.Now(), time.NewTicker(progressInterval), make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		for {
			select {
			case <-ticker.C:
				progress.Printf("  %s after %s", status(), time.Since(start).Round(time.Second))
			case <-done:
				return
			}
		}
	})
	return func() {
		ticker.Stop()
		close(done)
		running.Wait()
	}
}
