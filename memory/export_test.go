package memory

// KeepRegistered returns a function that undoes every later call of Register.
func KeepRegistered() (undo func()) {
	c := currentCatalog.Load()
	return func() { currentCatalog.Store(c) }
}
