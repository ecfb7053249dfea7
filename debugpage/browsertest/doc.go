// Package browsertest drives the debug page in Chromium, which must be on the PATH. It is a
// module of its own, so that the library does not require a browser driver.
//
// To look at the page in each state that the tests bring about:
//
//	go test -screenshots /tmp/pictures
package browsertest
