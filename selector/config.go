// Package selector runs one cache under the expert that suits its traffic.
//
// A Cache holds keys and sizes only. It watches the requests, chooses among
// the experts of package policy, and hands its residents from one to the
// next. The proxy and the simulator run this same code: it has no clock and no
// goroutines, its randomness is seeded, and it is not safe for concurrent use.
package selector

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/evict/reuse"
	"github.com/scion-cache/scion-proxy/internal/text/suggest"
	"github.com/scion-cache/scion-proxy/policy"
)

// Mode names a way of choosing the expert.
type Mode string

const (
	// P90 is SCION-P90: GDSF while the 90th percentile of size is at least a
	// threshold, otherwise S3-FIFO.
	P90 Mode = "p90"
	// Linear is SCION's AUTO: a trained Model chooses from the fingerprint.
	Linear Mode = "linear"
	// Adaptive simulates several experts on the traffic and follows the one
	// with the lowest recent cost.
	Adaptive Mode = "adaptive"
	// Fixed pins one expert.
	Fixed Mode = "fixed"
)

// ParseMode returns the mode that name spells, in any case.
func ParseMode(name string) (Mode, error) {
	modes := []string{string(P90), string(Linear), string(Adaptive), string(Fixed)}
	if lower := strings.ToLower(name); slices.Contains(modes, lower) {
		return Mode(lower), nil
	}
	return "", fmt.Errorf("unknown selector %q; did you mean %q?", name, suggest.Nearest(name, modes))
}

// What the zero fields of a Config stand for.
const (
	DefaultWindow    = 10_000
	DefaultThreshold = 256 << 10
)

// MinShadowBudget is the least memory, in bytes, that shadows can work in.
const MinShadowBudget = 2 << 20

// Config holds the settings of a Cache. Only Capacity is required.
type Config struct {
	// Capacity is in bytes.
	Capacity int64
	// MaxObjectSize, if set, is the largest Size that the cache may store.
	MaxObjectSize int64
	// Mode defaults to Fixed with a Policy, Linear with a Model, Adaptive with
	// an Objective that has a Goal, and otherwise P90.
	Mode Mode
	// Policy is the expert that Fixed pins. Other modes ignore it.
	Policy string
	// Model decides under Linear, where the default is the built-in model
	// nearest to Objective, and under Adaptive until the shadows have
	// evidence. It must not be changed afterwards.
	Model *Model
	// Objective is the cost that Adaptive, and the experts that can, minimise.
	Objective policy.Objective
	// Window is the number of requests in a fingerprint. The default is the
	// model's, or DefaultWindow.
	Window int
	// Threshold is the p90 size, in bytes, from which P90 chooses GDSF.
	Threshold int64
	// MinStay is the least number of windows between switches; the default is
	// 1. An expert also stays for as many requests as there are residents.
	MinStay int
	// ShadowBudget bounds the bytes of heap that shadows and histories take
	// together. The default is 5% of Capacity, and at least 24 MiB.
	ShadowBudget int64
	// WatchShadows runs the shadows under any mode, for their figures only.
	WatchShadows bool
	// ColdSwitch makes a switch drop every resident without naming it as a
	// victim. It is for simulations.
	ColdSwitch bool
	// Seed makes randomised experts repeatable.
	Seed uint64

	// OnSwitch is called after each change of expert, and OnDecision as each
	// window ends, before the switch it may cause. Neither may use the Cache.
	OnSwitch   func(Switch)
	OnDecision func(Decision)
}

// Validate returns the error that New would, without building anything.
func (c Config) Validate() error {
	_, err := c.resolve()
	return err
}

// resolve checks c and fills in its defaults.
func (c Config) resolve() (Config, error) {
	err := c.checkNumbers()
	if err != nil {
		return c, err
	}
	if c.Mode, err = c.mode(); err != nil {
		return c, err
	}
	switch {
	case c.Mode == Fixed && c.Policy == "":
		err = errors.New(`the "fixed" selector needs a policy`)
	case c.Mode == Fixed:
		c.Model = nil
		c.Policy, err = policy.Canonical(c.Policy)
	case c.Mode == P90:
		c.Model = nil
	case c.Model != nil:
		err = c.Model.Validate()
	case c.Mode == Linear:
		c.Model, err = BuiltinModel(c.Objective)
	}
	if err != nil {
		return c, err
	}
	if c.Model != nil {
		c.Window = cmp.Or(c.Window, c.Model.Window)
	}
	c.Window = cmp.Or(c.Window, DefaultWindow)
	c.Threshold = cmp.Or(c.Threshold, DefaultThreshold)
	c.MinStay = cmp.Or(c.MinStay, 1)
	c.ShadowBudget = cmp.Or(c.ShadowBudget, reuse.DefaultBudget(c.Capacity))
	return c, nil
}

func (c Config) mode() (Mode, error) {
	switch {
	case c.Mode != "":
		return ParseMode(string(c.Mode))
	case c.Policy != "":
		return Fixed, nil
	case c.Model != nil:
		return Linear, nil
	case c.Objective.Goal != "":
		return Adaptive, nil
	}
	return P90, nil
}

func (c Config) checkNumbers() error {
	switch weight := c.Objective.ByteWeight; {
	case c.Capacity < 1:
		return fmt.Errorf("capacity is %d; it must be at least one byte", c.Capacity)
	case c.MaxObjectSize < 0:
		return fmt.Errorf("largest object size is %d; it must be at least one byte", c.MaxObjectSize)
	case c.Window < 0:
		return fmt.Errorf("window is %d; it must be at least one request", c.Window)
	case c.Threshold < 0:
		return fmt.Errorf("threshold is %d; it must be at least one byte", c.Threshold)
	case c.MinStay < 0:
		return fmt.Errorf("minimum stay is %d; it must be at least one window", c.MinStay)
	case c.ShadowBudget != 0 && c.ShadowBudget < MinShadowBudget:
		return fmt.Errorf("shadow budget is %d bytes; it must be at least 2 MiB", c.ShadowBudget)
	case !slices.Contains([]policy.Goal{"", policy.Balanced, policy.OriginTime}, c.Objective.Goal):
		return fmt.Errorf("unknown objective %q", c.Objective.Goal)
	case !(weight >= 0 && weight <= 1):
		return fmt.Errorf("the objective's byte weight is %v; it must be from 0 to 1", weight)
	}
	return nil
}

func (c *Config) tooLarge(r Request) bool { return c.MaxObjectSize > 0 && r.Size > c.MaxObjectSize }
