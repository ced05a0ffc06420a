// Package policytest holds the workloads that tests of policies share. Its own
// tests are the properties that every expert and baseline must have, and the
// comparison with other simulators.
package policytest

import (
	"math/rand/v2"

	"github.com/scion-cache/scion-proxy/policy"
)

// Request is one line of a workload.
type Request struct {
	Key  uint64
	Size int64
}

// Counts is the outcome of a Replay.
type Counts struct {
	Requests, Misses   int64
	Bytes, MissedBytes int64
}

// MissRatio returns the share of the requests that missed.
func (c Counts) MissRatio() float64 { return float64(c.Misses) / float64(c.Requests) }

// Replay sends requests through a policy and offers it every miss.
func Replay(p policy.Policy, requests []Request) Counts {
	c := Counts{Requests: int64(len(requests))}
	var victims []uint64
	for _, r := range requests {
		c.Bytes += r.Size
		if !p.Hit(r.Key, r.Size) {
			c.Misses++
			c.MissedBytes += r.Size
			victims, _ = p.Admit(r.Key, r.Size, victims[:0])
		}
	}
	return c
}

// Letters spells a small workload: each letter of script is a request, of
// unit bytes unless sizes has the letter.
func Letters(script string, unit int64, sizes map[rune]int64) []Request {
	var requests []Request
	for _, letter := range script {
		size, listed := sizes[letter]
		if !listed {
			size = unit
		}
		requests = append(requests, Request{Key: uint64(letter), Size: size})
	}
	return requests
}

// Story replays Letters and tells what happened: for each request "+" for a
// hit, or its letter, followed by any victims in brackets and "!" if refused.
func Story(p policy.Policy, requests []Request) string {
	var story []rune
	for _, r := range requests {
		if p.Hit(r.Key, r.Size) {
			story = append(story, '+')
			continue
		}
		story = append(story, rune(r.Key))
		victims, admitted := p.Admit(r.Key, r.Size, nil)
		if len(victims) > 0 {
			story = append(story, '[')
			for _, victim := range victims {
				story = append(story, rune(victim))
			}
			story = append(story, ']')
		}
		if !admitted {
			story = append(story, '!')
		}
	}
	return string(story)
}

// Skewed returns n requests for keys below 2^keyBits, each range from a power
// of two to the next as popular as any other. Sizes run from 1 to 4,096 bytes.
// It uses integers only, so it is the same on every machine.
func Skewed(seed uint64, n, keyBits int) []Request {
	random := rand.NewPCG(seed, 0)
	requests := make([]Request, n)
	for i := range requests {
		key := random.Uint64() >> (63 - random.Uint64()%uint64(keyBits))
		hash := key * 0x9E3779B97F4A7C15
		requests[i] = Request{Key: key, Size: 1 + int64(hash>>52>>(hash>>40%6))}
	}
	return requests
}

// Returning returns n requests in which recency misleads: four in five are for
// objects of 100 bytes that never return, and the rest visit loop objects of
// 64 bytes in turn, with now and then a skip.
func Returning(seed uint64, n, loop int) []Request {
	random := rand.NewPCG(seed, 0)
	requests := make([]Request, n)
	turn := uint64(0)
	for i := range requests {
		if random.Uint64()%5 > 0 {
			requests[i] = Request{Key: uint64(loop + i), Size: 100}
			continue
		}
		turn += 1 + random.Uint64()%8/7
		requests[i] = Request{Key: turn % uint64(loop), Size: 64}
	}
	return requests
}
