package faulttest

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"github.com/scion-cache/scion-proxy/proxy"
)

// longestLife bounds how long each process serves before it is killed. It is
// more than the time between the disk's syncs.
const longestLife = 1200 * time.Millisecond

// KillReport says what RunKills exercised.
type KillReport struct {
	Report
	// Recovered adds up the objects that each start found on the disk, and
	// DiskHits what each process had read from it shortly before its end.
	Recovered, DiskHits int64
}

// RunKills is Run against the real program, with a disk in options.Disk. It kills
// the program at random moments, some during its start, and starts it again.
func RunKills(options Options, binary string, kills int) (KillReport, error) {
	options.Requests = math.MaxInt
	r := &run{options: options, site: newSite(options)}
	origin := httptest.NewServer(r.site)
	defer origin.Close()
	random := rand.New(rand.NewPCG(options.Seed, 1))
	var report KillReport
	for life := range kills {
		cmd := exec.Command(binary, "--origin", origin.URL, "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0", "--log-format", "json",
			"--capacity", strconv.Itoa(capacity/4), "--disk", options.Disk, "--disk-capacity", strconv.Itoa(diskCapacity))
		cmd.Env = []string{
			"SCION_SLICE_SIZE=" + strconv.Itoa(sliceSize), "SCION_COMPRESS=" + strconv.FormatBool(options.Compress),
			"SCION_TIMEOUTS_RESPONSE=" + originTimeout.String(), "SCION_TIMEOUTS_STALL=" + originTimeout.String(),
		}
		r.options.Seed = random.Uint64()
		err := r.live(cmd, random, life%10 == 9, &report)
		if err == nil {
			err = checkDiskSize(options.Disk)
		}
		if err != nil {
			return report, fmt.Errorf("after %d kills: %w", life, err)
		}
	}
	report.Report = r.report()
	return report, nil
}

// live runs one process until it is killed.
func (r *run) live(cmd *exec.Cmd, random *rand.Rand, early bool, report *KillReport) error {
	log, err := cmd.StderrPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	defer func() {
		_ = cmd.Process.Kill() // it may be dead already
		_ = cmd.Wait()
	}()
	if early {
		time.Sleep(time.Duration(random.Int64N(int64(40 * time.Millisecond))))
		return nil
	}
	defer time.AfterFunc(patience, func() { _ = cmd.Process.Kill() }).Stop()
	var admin string
	if r.addr, admin, err = awaitAddresses(log); err != nil {
		return err
	}
	first, err := askDisk(admin)
	if err != nil {
		return err
	}
	r.killed.Store(false)
	r.sendPurge = func(purge proxy.Purge) error { return postPurge(admin, purge) }
	driven := make(chan error, 1)
	go func() { driven <- r.drive() }()

	time.Sleep(time.Duration(random.Int64N(int64(longestLife))))
	last, err := askDisk(admin)
	time.Sleep(time.Duration(random.Int64N(int64(5 * time.Millisecond))))
	r.killed.Store(true)
	err = errors.Join(err, cmd.Process.Kill(), <-driven)
	// A kill tears no write that had ended, so nothing may look damaged.
	if err == nil && last.Errors > 0 {
		err = fmt.Errorf("the disk had %d errors: %s", last.Errors, last.Fault)
	}
	report.Recovered += int64(first.Objects)
	report.DiskHits += int64(last.Hits)
	return err
}

// awaitAddresses reads a log up to the line that says where the program listens, and discards the rest.
func awaitAddresses(log io.Reader) (public, admin string, err error) {
	var text bytes.Buffer
	for lines := bufio.NewScanner(io.TeeReader(log, &text)); lines.Scan(); {
		var line struct {
			Msg, URL string
			AdminURL string `json:"admin_url"`
		}
		if json.Unmarshal(lines.Bytes(), &line) == nil && line.Msg == "ready" {
			go func() { _, _ = io.Copy(io.Discard, log) }()
			return strings.TrimPrefix(line.URL, "http://"), line.AdminURL, nil
		}
	}
	return "", "", fmt.Errorf("the program did not start: %s", &text)
}

var adminClient = &http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}

func askDisk(admin string) (proxy.DiskStatus, error) {
	var status struct{ Disk proxy.DiskStatus }
	response, err := adminClient.Get(admin + "/v1/status")
	if err != nil {
		return status.Disk, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&status)
	return status.Disk, err
}

func postPurge(admin string, purge proxy.Purge) error {
	body, err := json.Marshal(purge)
	if err != nil {
		return err
	}
	response, err := adminClient.Post(admin+"/v1/purge", "application/json", bytes.NewReader(body))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("a purge got %s", response.Status)
	}
	return nil
}

func checkDiskSize(folder string) error {
	files, err := os.ReadDir(folder)
	var total int64
	for _, file := range files {
		if info, err := file.Info(); err == nil {
			total += info.Size()
		}
	}
	if total > diskCapacity {
		return fmt.Errorf("the disk's files take %d bytes of %d", total, diskCapacity)
	}
	return err
}
