package redistier

import (
	"slices"
	"sync"
)

// watches tells those who wait for a lease that its key was invalidated.
type watches struct {
	mu    sync.Mutex
	byKey map[string][]chan struct{} // no empty slice, and no closed channel
}

// add returns a channel that the next invalidation of key closes.
func (w *watches) add(key string) chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.byKey == nil {
		w.byKey = map[string][]chan struct{}{}
	}
	ch := make(chan struct{})
	w.byKey[key] = append(w.byKey[key], ch)
	return ch
}

func (w *watches) remove(key string, ch chan struct{}) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if rest := slices.DeleteFunc(w.byKey[key], func(c chan struct{}) bool { return c == ch }); len(rest) > 0 {
		w.byKey[key] = rest
	} else {
		delete(w.byKey, key)
	}
}

func (w *watches) wake(key string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.wakeLocked(key)
}

func (w *watches) wakeAll() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for key := range w.byKey {
		w.wakeLocked(key)
	}
}

func (w *watches) wakeLocked(key string) {
	for _, ch := range w.byKey[key] {
		close(ch)
	}
	delete(w.byKey, key)
}
