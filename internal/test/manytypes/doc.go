// Package manytypes holds the tests that need caches of many key and value types.
// Each pair of types compiles the whole cache again, which takes seconds, so these
// tests are kept out of the root's, where they would slow every edit.
package manytypes
