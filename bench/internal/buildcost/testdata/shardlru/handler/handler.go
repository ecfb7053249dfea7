// Package handler only uses the caches.
package handler

import "github.com/shardlru/shardlru/bench/internal/buildcost/testdata/shardlru/caches"

func Serve(c *caches.Set, token string) []byte {
	session, _ := c.Sessions.Get(token)
	user, ok := c.Users.Get(session.User)
	if !ok {
		c.Sessions.Remove(token)
		return nil
	}
	page, ok := c.Pages.Get(user.Name)
	if !ok {
		page = []byte("Hello, " + user.Name)
		c.Pages.Add(user.Name, page)
	}
	return page
}
