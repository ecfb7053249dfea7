package ticket_test

import (
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/shardlru/shardlru/internal/flight/ticket"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func issue(book *ticket.Book[int], key int) *ticket.Ticket[int] {
	issued := new(ticket.Ticket[int])
	issued.Init(key, 0, nil)
	return book.Issue(issued)
}

func TestVoidTicketStaysVoidAndLeavesItsSuccessorAlone(t *testing.T) {
	var book ticket.Book[int]
	old, other := issue(&book, 1), issue(&book, 2)
	book.Void(1)
	require.False(t, book.Has(1))
	require.Same(t, old, book.Last(1))
	next := issue(&book, 1)

	require.Same(t, next, issue(&book, 1))
	require.ElementsMatch(t, []int{1, 2}, book.AppendKeys(nil))
	book.Return(old)
	require.True(t, book.Has(1))
	require.Equal(t, []bool{true, false, false}, []bool{old.IsVoid(), next.IsVoid(), other.IsVoid()})

	book.Return(next)
	book.Return(other)
	require.True(t, book.Empty())
}

func TestVoidAllVoidsEveryTicketThatIsNotReturned(t *testing.T) {
	var book ticket.Book[int]
	var tickets []*ticket.Ticket[int]
	for key := range 100 {
		tickets = append(tickets, issue(&book, key))
	}
	book.Return(tickets[0])
	book.VoidAll()
	require.Empty(t, book.AppendKeys(nil))
	for key, issued := range tickets {
		require.Equal(t, key != 0, issued.IsVoid(), key)
	}
}
