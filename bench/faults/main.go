// Command faults runs the fault test at length, on loopback, and prints what it
// exercised as a Markdown table. It exits with 1 on the first wrong response.
//
//	go run ./bench/faults
//	go run -race ./bench/faults -requests 100000 -seed 2
package main

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"runtime/debug"
	"slices"

	"github.com/dustin/go-humanize"
	"go.uber.org/goleak"

	"github.com/scion-cache/scion-proxy/internal/testkit/faulttest"
)

func main() {
	var options faulttest.Options
	flag.Uint64Var(&options.Seed, "seed", 1, "seed of the bodies, the clients and the faults")
	flag.IntVar(&options.Requests, "requests", 1_000_000, "requests to send")
	flag.IntVar(&options.Clients, "clients", 64, "clients at once, up to 4096")
	flag.Parse()
	if options.Requests < 1 || options.Clients < 1 || options.Clients > 4096 || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	// The live heap is a few MiB, so the default would collect all the time.
	debug.SetGCPercent(800)
	report, err := faulttest.Run(options)
	if err == nil {
		err = goleak.Find()
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "faults: seed %d: %v\n", options.Seed, err)
		os.Exit(1)
	}

	fmt.Printf("| Seed %d, %d clients | Count |\n|---|---:|\n", options.Seed, options.Clients)
	row := func(name string, n int64) { fmt.Printf("| %s | %s |\n", name, humanize.Comma(n)) }
	row("Requests", int64(options.Requests))
	row("Answered whole and right", report.Whole)
	row("Answered with a 5xx", report.Refused)
	row("Broken off, right as far as they went", report.Broken)
	row("Abandoned by the client", report.Abandoned)
	row("Origin faults", report.OriginFaults)
	row("Purges", report.Purges)
	row("Reloads", report.Reloads)
	row("Evictions", int64(report.Status.Evictions))
	row("Served by the lane", int64(report.Status.LaneRequests))
	for _, result := range slices.Sorted(maps.Keys(report.Status.Requests)) {
		row("Result `"+result+"`", int64(report.Status.Requests[result]))
	}
	fmt.Println("\nNo response was wrong, the byte accounts balance, and no goroutine is left.")
}
