package main

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestHandlerAnswersWithAStatusAndAnOutcome(t *testing.T) {
	cache, err := newCache()
	require.NoError(t, err)
	defer cache.Close()
	healthy := newHandler(cache, new(backend).loadPage)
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
