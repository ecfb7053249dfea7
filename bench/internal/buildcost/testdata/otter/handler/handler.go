// Package handler only uses the caches.
package handler

import "github.com/shardlru/shardlru/bench/internal/buildcost/testdata/otter/caches"

func Serve(c *caches.Set, token string) []byte {
	session, _ := c.Sessions.GetIfPresent(token)
	user, ok := c.Users.GetIfPresent(session.User)
	if !ok {
		c.Sessions.Invalidate(token)
		return nil
	}
	page, ok := c.Pages.GetIfPresent(user.Name)
	if !ok {
		page = []byte("Hello, " + user.Name)
		c.Pages.Set(user.Name, page)
	}
	return page
}
