package main

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheManualHasTheseSettings(t *testing.T) {
	settings := func(path string) []string {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		config := regexp.MustCompile(`(?s)Capacity: +8 << 20.*?OnRefreshError.*?\n`).Find(text)
		gate := regexp.MustCompile(`backend.NewGate.*`).Find(text)
		require.NotEmpty(t, config, path)
		require.NotEmpty(t, gate, path)
		return strings.Fields(string(config) + string(gate))
	}
	require.Equal(t, settings("server.go"), settings("../README.md"))
	require.Equal(t, settings("server.go"), settings("../docs/loading.md"))
}

func TestHandlerAnswersWithAStatusAndAnOutcome(t *testing.T) {
	cache, err := newCache()
	require.NoError(t, err)
	defer cache.Close()
	healthy := newHandler(cache, new(database).loadPage)
	failing := newHandler(cache, func(context.Context, string) ([]byte, error) { return nil, errors.New("down") })
	for _, step := range []struct {
		handler http.Handler
		id      string
		status  int
		outcome string
	}{
		{healthy, "7", http.StatusOK, "Loaded"},
		{healthy, "seven", http.StatusNotFound, "Loaded"},
		{failing, "7", http.StatusOK, "Hit"},
		{failing, "8", http.StatusBadGateway, "Loaded"},
	} {
		w := httptest.NewRecorder()
		step.handler.ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/products/"+step.id, nil))
		require.Equal(t, step.status, w.Code, step.id)
		require.Equal(t, step.outcome, w.Header().Get("X-Cache"), step.id)
	}
}
