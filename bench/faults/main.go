// Command faults runs the fault test at length, on loopback, and prints what it
// exercised as a Markdown table. It exits with 1 on the first wrong response.
//
//	go run ./bench/faults
//	go run ./bench/faults -disk
//	go run ./bench/faults -kills 100
//	go run -race ./bench/faults -requests 100000 -seed 2
package main

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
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
	disk := flag.Bool("disk", false, "use slices and a disk")
	kills := flag.Int("kills", 0, "instead, kill the real program so many times while it serves from a disk")
	flag.Parse()
	if options.Requests < 1 || options.Clients < 1 || options.Clients > 4096 || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	// The live heap is a few MiB, so the default would collect all the time.
	debug.SetGCPercent(800)
	report, err := run(options, *disk, *kills)
	if err == nil {
		err = goleak.Find()
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "faults: seed %d: %v\n", options.Seed, err)
		os.Exit(1)
	}

	fmt.Printf("| Seed %d, %d clients | Count |\n|---|---:|\n", options.Seed, options.Clients)
	row := func(name string, n int64) { fmt.Printf("| %s | %s |\n", name, humanize.Comma(n)) }
	row("Answered whole and right", report.Whole)
	row("Answered with a 5xx", report.Refused)
	row("Broken off, right as far as they went", report.Broken)
	row("Abandoned by the client", report.Abandoned)
	row("Origin faults", report.OriginFaults)
	row("Purges", report.Purges)
	if *kills > 0 {
		row("Kills", int64(*kills))
		row("Objects found at the starts", report.Recovered)
		row("Hits on the disk", report.DiskHits)
		fmt.Println("\nNo response was wrong, nothing purged came back, and the files kept to their capacity.")
		return
	}
	row("Reloads", report.Reloads)
	if *disk {
		row("Hits on the disk", int64(report.Status.Disk.Hits))
		row("Evictions from the disk", int64(report.Status.Disk.Evictions))
	}
	row("Evictions", int64(report.Status.Evictions))
	row("Served by the lane", int64(report.Status.LaneRequests))
	for _, result := range slices.Sorted(maps.Keys(report.Status.Requests)) {
		row("Result `"+result+"`", int64(report.Status.Requests[result]))
	}
	fmt.Println("\nNo response was wrong, the byte accounts balance, and no goroutine is left.")
}

func run(options faulttest.Options, disk bool, kills int) (report faulttest.KillReport, err error) {
	folder, err := os.MkdirTemp("", "scion-faults-")
	if err != nil {
		return report, err
	}
	defer os.RemoveAll(folder)
	if disk || kills > 0 {
		options.Disk = filepath.Join(folder, "disk")
	}
	if kills <= 0 {
		report.Report, err = faulttest.Run(options)
		return report, err
	}
	binary := filepath.Join(folder, "scion-proxy")
	if output, err := exec.Command("go", "build", "-o", binary, "github.com/scion-cache/scion-proxy/cmd/scion-proxy").CombinedOutput(); err != nil {
		return report, fmt.Errorf("building scion-proxy: %w: %s", err, output)
	}
	return faulttest.RunKills(options, binary, kills)
}
