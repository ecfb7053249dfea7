package main

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestServeShowsItsTrafficAtTheAddressThatItPrints(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	printed, out := io.Pipe()
	ended := make(chan error, 1)
	go func() { ended <- serve(ctx, out) }()
	line, err := bufio.NewReader(printed).ReadString('\n')
	require.NoError(t, err)
	address := regexp.MustCompile(`http://127\.0\.0\.1:\S+`).FindString(line)

	defer http.DefaultClient.CloseIdleConnections()
	for busy := false; !busy; time.Sleep(think) {
		resp, err := http.Get(address)
		require.NoError(t, err)
		page, err := io.ReadAll(resp.Body)
		require.NoError(t, err)
		require.NoError(t, resp.Body.Close())
		require.Contains(t, string(page), `"products"`)
		busy = regexp.MustCompile(`"Hits":[1-9]`).Match(page)
	}
	stop()
	require.NoError(t, <-ended)
}
