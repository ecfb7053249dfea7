package redistier

import (
	"slices"
	"sync"
)

// watches tells those who are interested in a key that it was invalidated.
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

// has reports whether key is watched.
func (w *watches) has(key string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.byKey[key] != nil
}

// len returns the number of keys that are watched.
func (w *watches) len() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.byKey)
}

// unlessWoken calls f if ch is still open, and holds off any wake until it
// returns. f must not call a user function.
func (w *watches) unlessWoken(ch chan struct{}, f func()) (called bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	select {
	case <-ch:
		return false
	default:
		f()
		return true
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
