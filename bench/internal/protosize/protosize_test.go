// The race detector gives each tiny object 16 bytes of its own, which changes the heap.
//go:build !race

// Package protosize_test checks package memory against real protobuf messages, on
// which the root module may not depend.
package protosize_test

import (
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/apipb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/shardlru/shardlru"
	"github.com/shardlru/shardlru/bench/internal/liveheap"
	"github.com/shardlru/shardlru/memory"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func api() *apipb.Api {
	method := &apipb.Method{Name: "GetCustomerOrders", RequestTypeUrl: strings.Repeat("q", 40), ResponseTypeUrl: strings.Repeat("r", 70)}
	return &apipb.Api{Name: "shop.orders.Orders", Methods: []*apipb.Method{method, method, method}}
}

func TestWeightIsTheCachesHeap(t *testing.T) {
	document, err := structpb.NewStruct(map[string]any{
		"customer": "someone@example.com", "total": 19.99, "tags": []any{"priority", "eu-west-1", true},
		"address": map[string]any{"street": "1 Long Street", "postcode": 12345},
	})
	require.NoError(t, err)
	dynamic := dynamicpb.NewMessage(api().ProtoReflect().Descriptor())
	proto.Merge(dynamic, api())
	for name, message := range map[string]proto.Message{
		"repeated messages": api(), "maps and oneofs": document, "small": timestamppb.Now(), "dynamic": dynamic,
		"optional fields": protodesc.ToFileDescriptorProto(descriptorpb.File_google_protobuf_descriptor_proto).GetMessageType()[1],
	} {
		t.Run(name, func(t *testing.T) {
			wire, err := proto.Marshal(message)
			require.NoError(t, err)
			before := liveheap.Bytes()
			c, err := shardlru.New(shardlru.Config[int, proto.Message]{Capacity: 2 << 20, Shards: 4, Weigher: memory.Weigh[int, proto.Message]})
			require.NoError(t, err)
			for key := 0; c.Weight() < c.Capacity()*9/10; key++ {
				decoded := message.ProtoReflect().New().Interface()
				require.NoError(t, proto.Unmarshal(wire, decoded))
				c.Add(key, decoded)
			}
			heap := liveheap.Bytes() - before
			t.Logf("weight/heap %.3f", float64(c.Weight())/float64(heap))
			assert.InEpsilon(t, heap, c.Weight(), 0.15)
		})
	}
}

// The first Marshal of a message writes to it.
func TestSizeDoesNotRaceWithMarshal(t *testing.T) {
	for range 100 {
		message := api()
		want := memory.Size(message)
		var marshal sync.WaitGroup
		marshal.Go(func() {
			_, err := proto.Marshal(message)
			assert.NoError(t, err)
		})
		assert.Equal(t, want, memory.Size(message))
		marshal.Wait()
	}
}
