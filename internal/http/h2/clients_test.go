package h2_test

import (
	"context"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
	"github.com/scion-cache/scion-proxy/proxy"
)

func (s *site) run(program string, args ...string) string {
	s.Helper()
	ctx, cancel := context.WithTimeout(s.Context(), 3*h2test.Patience)
	defer cancel()
	output, err := exec.CommandContext(ctx, testenv.Program(s, program), args...).CombinedOutput()
	if err != nil {
		s.Fatalf("%s: %v\n%.1000s", program, err, output)
	}
	return string(output)
}

func TestCurlDownloadsAndUploads(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	file := filepath.Join(t.TempDir(), "upload")
	s.must(os.WriteFile(file, []byte(content(3*mib)), 0o600))
	curl := func(args ...string) string {
		return s.run("curl", append(args, "--silent", "--insecure", "--noproxy", "*", "--write-out", " %{http_version}")...)
	}
	for range 2 {
		if got := curl("https://" + s.addr + "/size/" + strconv.Itoa(3*mib)); got != content(3*mib)+" 2" {
			t.Errorf("the download has %d bytes", len(got))
		}
	}
	if got := curl("https://"+s.addr+"/echo", "--upload-file", file); got != "echo:"+content(3*mib)+" 2" {
		t.Errorf("the upload came back as %d bytes: %.50q", len(got), got)
	}
}

func TestH2loadHasNoFailures(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	url := "https://" + s.addr
	// Its windows are of 16 KiB, and it has no table for responses.
	report := s.run("h2load", "-n3000", "-c4", "-m200", "-w14", "-W16", "--header-table-size=0", url+"/size/1000", url+"/size/40000", url+"/pass/1000")
	if !strings.Contains(report, "protocol: h2") || !strings.Contains(report, "3000 succeeded") || !strings.Contains(report, "(42000000) data") {
		t.Error(report)
	}
}

func TestUploadsThatWaitForAWorkerHoldUpNoOthers(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{WaitingStreams: 2})
	file := filepath.Join(t.TempDir(), "upload")
	s.must(os.WriteFile(file, []byte(content(300*kib)), 0o600))
	report := s.run("h2load", "-n30", "-m30", "--data", file, "https://"+s.addr+"/echo")
	if !strings.Contains(report, "30 succeeded") || !strings.Contains(report, "("+strconv.Itoa(30*len("echo:"+content(300*kib)))+") data") {
		t.Error(report)
	}
}

func TestGoClientUploadsManyBodiesAtOnce(t *testing.T) {
	t.Parallel()
	s := newSite(t, proxy.ServerConfig{})
	transport := &http.Transport{TLSClientConfig: h2test.ClientTLS(), ForceAttemptHTTP2: true, MaxConnsPerHost: 1}
	defer transport.CloseIdleConnections()
	var group errgroup.Group
	for i := range 30 {
		group.Go(func() error {
			sent := content(i * i * 1000)
			resp, err := (&http.Client{Transport: transport, Timeout: 3 * h2test.Patience}).Post("https://"+s.addr, "", strings.NewReader(sent))
			if err != nil {
				return err
			}
			defer resp.Body.Close()
			got, err := io.ReadAll(resp.Body)
			if resp.ProtoMajor != 2 || string(got) != "echo:"+sent {
				t.Errorf("%d bytes came back as %d over %s", len(sent), len(got), resp.Proto)
			}
			return err
		})
	}
	s.must(group.Wait())
}

func TestGRPCStreamsInBothDirections(t *testing.T) {
	t.Parallel()
	secure := h2test.ServerTLS()
	origin := grpc.NewServer(grpc.Creds(credentials.NewTLS(secure)), grpc.UnknownServiceHandler(func(_ any, call grpc.ServerStream) error {
		if method, _ := grpc.MethodFromServerStream(call); method != "/Test/Echo" {
			return status.Error(codes.NotFound, method)
		}
		call.SetTrailer(metadata.Pairs("ended", "yes"))
		for {
			var message wrapperspb.StringValue
			if err := call.RecvMsg(&message); err != nil {
				return nil
			}
			if err := call.SendMsg(&message); err != nil {
				return err
			}
		}
	}))
	defer origin.Stop()
	s := &site{TB: t}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	go func() { _ = origin.Serve(listener) }()
	ca := filepath.Join(t.TempDir(), "ca.pem")
	s.must(os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificates[0].Certificate[0]}), 0o600))
	origins := map[string]proxy.Origin{"rpc": {URL: "https://" + listener.Addr().String(), CA: ca}}
	s.serve(proxy.Config{Origins: origins, Routes: []proxy.Route{{Origin: "rpc"}}}, proxy.ServerConfig{})
	conn, err := grpc.NewClient("passthrough:///"+s.addr, grpc.WithNoProxy(), grpc.WithTransportCredentials(credentials.NewTLS(h2test.ClientTLS())))
	s.must(err)
	defer conn.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 3*h2test.Patience)
	defer cancel()

	call, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/Test/Echo")
	s.must(err)
	var reply wrapperspb.StringValue
	for _, size := range []int{1, 0, 2 * mib, 100} {
		s.must(call.SendMsg(wrapperspb.String(content(size))))
		s.must(call.RecvMsg(&reply))
		if reply.GetValue() != content(size) {
			t.Fatalf("%d bytes came back as %d", size, len(reply.GetValue()))
		}
	}
	s.must(call.CloseSend())
	if err := call.RecvMsg(&reply); !errors.Is(err, io.EOF) || len(call.Trailer()["ended"]) != 1 {
		t.Errorf("the call ended with %v and %v", err, call.Trailer())
	}
	if err := conn.Invoke(ctx, "/Test/Other", &reply, &reply); status.Code(err) != codes.NotFound {
		t.Errorf("a refused call ended with %v", err)
	}
}
