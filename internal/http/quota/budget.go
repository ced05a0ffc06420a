// Package quota shares a server among connections that each carry many requests.
package quota

import "sync/atomic"

// Budget is an amount that all connections draw on, once each has used up a
// part that is reserved for it.
type Budget struct {
	reserved, shared int64
	used             atomic.Int64
}

// NewBudget returns a budget of which nothing is used.
func NewBudget(reserved, shared int64) *Budget { return &Budget{reserved: reserved, shared: shared} }

// Shared is the amount beyond the reserved parts.
func (b *Budget) Shared() int64 { return b.shared }

// Account is what one connection has drawn from a Budget. It needs the connection's lock.
type Account struct {
	budget *Budget
	held   int64
}

// Open returns an empty account.
func (b *Budget) Open() Account { return Account{budget: b} }

// HasRoom is false for a connection that holds more than is left, so that the
// greedy ones run out first.
func (a *Account) HasRoom() bool {
	return a.held < a.budget.reserved || a.held-a.budget.reserved < a.budget.shared-a.budget.used.Load()
}

// Add draws n, or with a negative n gives back.
func (a *Account) Add(n int64) {
	before := max(a.held, a.budget.reserved)
	a.held += n
	if change := max(a.held, a.budget.reserved) - before; change != 0 {
		a.budget.used.Add(change)
	}
}
