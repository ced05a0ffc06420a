package proxy_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestSignedInConnectionServesNoOtherClient(t *testing.T) {
	scenario.Each(t, named("plain", "tls", "h2"), func(s *scenario.S, protocol string) {
		var users sync.Map
		useOrigin(s, startOrigin(s, newHTTPOrigin(s, func(w http.ResponseWriter, r *http.Request) {
			if r.Header["Authorization"] != nil {
				users.Store(r.RemoteAddr, "alice")
			}
			user, _ := users.Load(r.RemoteAddr)
			fmt.Fprint(w, user)
		}), protocol))
		for _, credentials := range []fields{
			{"Authorization: NTLM TlRM"}, {"Authorization: negotiate YII"}, {"Authorization: Kerberos YII"},
			{"Authorization: Basic YQ==", "Authorization: NTLM TlRM"},
		} {
			s.Start("/").Response().Body("<nil>")
			s.Start("/", credentials...).Response().Body("alice")
			s.Start("/").Response().Body("<nil>")
		}
	})
}

func TestChunkedHTTP10ResponseIsRefused(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Raw("HTTP/1.0 200 OK\r\n" + fresh + "\r\n" + chunked + "\r\n\r\n2\r\nab\r\n0\r\n\r\n")
		s.Get("/").Status(502)
		s.Origin.Send(200, "ab", fresh)
		s.Get("/").Miss().Body("ab")
	})
}

// closingOrigin sends a body that only the end of its TLS connection delimits.
func closingOrigin(s *scenario.S, withAlert bool) proxy.Origin {
	return startOrigin(s, newHTTPOrigin(s, func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n"+fresh+"\r\n\r\nbody")
		if !withAlert {
			conn = conn.(*tls.Conn).NetConn()
		}
		conn.Close()
	}), "tls")
}

func TestTLSBodyWithoutALengthNeedsTheClosureAlert(t *testing.T) {
	scenario.Each(t, map[string]bool{"alert": true, "none": false}, func(s *scenario.S, withAlert bool) {
		useOrigin(s, closingOrigin(s, withAlert))
		if withAlert {
			s.Get("/").Body("body")
			s.Get("/").Says("hit").Body("body")
			return
		}
		s.Start("/").Fails()
		s.Start("/").Fails()
	})
}

const nginxHTTP2Config = `
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
	access_log off;
	client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
	server {
		listen %s ssl http2;
		ssl_certificate %s; ssl_certificate_key %s;
		%s;
		location / { proxy_pass %s; }
	}
}
`

// nginxOverHTTP2 puts nginx between the proxy and the scenario's origin.
func nginxOverHTTP2(s *scenario.S, directive string) {
	nginx, dir, addr := testenv.Program(s, "nginx"), s.TempDir(), testbin.FreeAddr(s)
	lender := newHTTPOrigin(s, nil)
	cert := startOrigin(s, lender, "tls").CA
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	s.Must(err)
	config := fmt.Appendf(nil, nginxHTTP2Config, addr, cert, writePEM(s, "PRIVATE KEY", key), directive, s.Origin.URL)
	s.Must(os.WriteFile(filepath.Join(dir, "nginx.conf"), config, 0o644))
	cmd := exec.Command(nginx, "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	cmd.Stderr = s.Output()
	s.Must(cmd.Start())
	s.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	s.Eventually("nginx listens", func() bool {
		_, err := os.Stat(filepath.Join(dir, "nginx.pid"))
		return err == nil
	})
	useOrigin(s, proxy.Origin{URL: "https://" + addr, CA: cert})
}

func TestBurstBeforeAnHTTP2OriginHasSaidItsLimit(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		const burst = 8
		var arrived atomic.Int32
		shaken, speak, all := make(chan struct{}), make(chan struct{}), make(chan struct{})
		server := newHTTPOrigin(s, func(_ http.ResponseWriter, r *http.Request) {
			if arrived.Add(1) == burst {
				close(all)
			}
			select {
			case <-all:
			case <-r.Context().Done():
			}
		})
		server.Config.HTTP2 = &http.HTTP2Config{MaxConcurrentStreams: 2}
		// In TLS 1.3 this runs when the client's handshake is done, and so holds back the settings.
		server.TLS = &tls.Config{VerifyConnection: func(tls.ConnectionState) error {
			select {
			case shaken <- struct{}{}:
				<-speak
			case <-speak:
			}
			return nil
		}}
		useOrigin(s, startOrigin(s, server, "h2"))
		clients := []*scenario.Conn{s.Dial().Request("POST", "/", length(0))}
		<-shaken
		for len(clients) < burst {
			clients = append(clients, s.Dial().Request("POST", "/", length(0)))
			s.Eventually("it is on its way", func() bool { return metric(s, "scion_origin_requests_total") == len(clients) })
		}
		close(speak)
		for _, client := range clients {
			client.Response().Status(200)
		}
	})
}

func TestWhatAnHTTP2OriginDidNotProcessIsSentAgain(t *testing.T) {
	type load struct {
		directive     string
		clients, each int
	}
	cases := map[string]load{
		"connections that retire": {"keepalive_requests 10", 8, 25},
		"two streams":             {"http2_max_concurrent_streams 2", 24, 2},
	}
	scenario.Each(t, cases, func(s *scenario.S, c load) {
		s.Origin.Handle(func(call *scenario.Call) { call.Send(200, call.Upload) })
		s.Config.Logger, s.Config.Timeouts.Connect = zaptest.NewLogger(s, zaptest.Level(zap.WarnLevel)), scenario.Patience
		nginxOverHTTP2(s, c.directive)
		url, client := "http://"+s.Addr(), &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: c.clients}, Timeout: scenario.Patience}
		defer client.CloseIdleConnections()
		var clients sync.WaitGroup
		for i := range c.clients {
			clients.Go(func() {
				for j := range c.each {
					sent := fmt.Sprint(i, j, noise(j%4*20*kib))
					resp, err := client.Post(url, "text/plain", strings.NewReader(sent))
					if err != nil {
						s.Error(err)
						return
					}
					got, _ := io.ReadAll(resp.Body)
					resp.Body.Close()
					if string(got) != sent {
						s.Errorf("got %d with %.60q", resp.StatusCode, got)
					}
				}
			})
		}
		clients.Wait()
		s.Origin.Called(c.clients * c.each)
	})
}

func TestOriginAnswersEarlyAndReadsOn(t *testing.T) {
	type early struct {
		protocol string
		status   int
		field    string
	}
	const expect = "Expect: 100-continue"
	cases := map[string]early{
		"accepted": {"plain", 202, "A: b"}, "accepted over h2": {"h2", 202, "A: b"}, "accepted with Expect": {"plain", 202, expect},
		"refused": {"plain", 413, "A: b"}, "refused over h2": {"h2", 413, "A: b"}, "refused with Expect": {"plain", 413, expect},
	}
	scenario.Each(t, cases, func(s *scenario.S, c early) {
		received := make(chan string, 1)
		useOrigin(s, startOrigin(s, newHTTPOrigin(s, func(w http.ResponseWriter, r *http.Request) {
			control := http.NewResponseController(w)
			_ = control.EnableFullDuplex()
			w.Header().Set("Content-Length", "2")
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, "ok")
			_ = control.Flush()
			body, err := io.ReadAll(r.Body)
			if err != nil {
				body = fmt.Appendf(nil, "%d bytes, and then: %v", len(body), err)
			}
			received <- string(body)
		}), c.protocol))

		conn, err := net.Dial("tcp", s.Addr())
		s.Must(err)
		defer conn.Close()
		s.Must(conn.SetDeadline(time.Now().Add(scenario.Patience)))
		_, err = io.WriteString(conn, "PUT / HTTP/1.1\r\nHost: a\r\n"+c.field+"\r\n"+length(large)+"\r\n\r\n"+noise(kib))
		s.Must(err)
		var answer string
		for piece := make([]byte, kib); !strings.HasSuffix(answer, "\r\n\r\nok"); {
			n, err := conn.Read(piece)
			s.Must(err)
			answer += string(piece[:n])
		}
		if !strings.Contains(answer, "HTTP/1.1 "+strconv.Itoa(c.status)) {
			s.Fatalf("got %q", answer)
		}
		_, err = io.WriteString(conn, noise(large)[kib:])
		s.Must(err)
		conn.Close()
		if c.status != 202 {
			return
		}
		if got := <-received; got != noise(large) {
			s.Errorf("the origin got %.100q", got)
		}
	})
}

func TestClientThatSendsAllBeforeItReadsGetsTheRefusal(t *testing.T) {
	scenario.Each(t, map[string]int{"by the origin": 413, "for a dead origin": 502}, func(s *scenario.S, status int) {
		server := newHTTPOrigin(s, func(w http.ResponseWriter, _ *http.Request) {
			if status == 502 {
				panic(http.ErrAbortHandler)
			}
			w.WriteHeader(status)
		})
		useOrigin(s, startOrigin(s, server, "plain"))
		conn, err := net.Dial("tcp", s.Addr())
		s.Must(err)
		defer conn.Close()
		s.Must(conn.SetDeadline(time.Now().Add(scenario.Patience)))
		_, err = io.WriteString(conn, "PUT / HTTP/1.1\r\nHost: a\r\n"+length(large)+"\r\n\r\n"+noise(large))
		s.Must(err)
		answer, err := io.ReadAll(conn)
		if !strings.HasPrefix(string(answer), "HTTP/1.1 "+strconv.Itoa(status)) {
			s.Errorf("got %q, %v", answer, err)
		}
	})
}

func TestUploadThatStallsAfterAnEarlyAnswerIsNotReadAsARequest(t *testing.T) {
	scenario.Timed(t, func(s *scenario.S) {
		s.Server.StallTimeout = steady
		client := s.Dial().Request("PUT", "/", length(kib)).Write("x")
		s.Origin.Next().Send(202, "ok")
		client.Response().Status(202)
		if rest := client.Closed(); rest != "" {
			s.Errorf("got %q", rest)
		}
	})
}

func TestGRPCCallMayBeSilentInEitherDirection(t *testing.T) {
	scenario.EachTimed(t, named("before the head", "after the head"), func(s *scenario.S, when string) {
		s.SkipBridged()
		const limit = steady / 3
		origin := startOrigin(s, newHTTPOrigin(s, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", "application/grpc+proto")
			if when == "after the head" {
				w.(http.Flusher).Flush()
			} else {
				time.Sleep(2 * limit)
			}
			_, _ = io.Copy(w, r.Body)
			w.Header().Set(http.TrailerPrefix+"Grpc-Status", "0")
			w.(http.Flusher).Flush()
		}), "h2")
		origin.Timeouts, s.Server.StallTimeout = proxy.Timeouts{Response: limit, Stall: limit}, limit
		useOrigin(s, origin)
		messages, send := io.Pipe()
		go func() {
			if when == "after the head" {
				time.Sleep(2 * limit)
			}
			_, _ = io.WriteString(send, "late")
			send.Close()
		}()
		client, resp := callRPC(s, messages)
		client.want(resp, "fwd=", "late")
		if resp.Trailer.Get("Grpc-Status") != "0" {
			s.Errorf("the trailer is %v", resp.Trailer)
		}
	})
}

func callRPC(s *scenario.S, messages io.Reader) (secureClient, *http.Response) {
	client := newSecureClient(s)
	ctx, cancel := context.WithTimeout(s.Context(), scenario.Patience)
	s.Cleanup(cancel)
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, "https://"+s.Addr()+"/Service/Watch", messages)
	s.Must(err)
	req.Header = http.Header{"Content-Type": {"application/grpc"}, "Te": {"trailers"}}
	resp, err := client.transport.RoundTrip(req)
	s.Must(err)
	s.Cleanup(func() { resp.Body.Close() })
	return client, resp
}

// gRPC clients take a status in the head only from a head that ends the stream.
func TestGRPCRefusalStaysOneFrame(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		useOrigin(s, startOrigin(s, newHTTPOrigin(s, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/grpc")
			w.Header().Set("Grpc-Status", "12")
			w.Header()["Content-Length"] = nil
		}), "h2"))
		messages, send := io.Pipe()
		defer send.Close()
		if _, resp := callRPC(s, messages); resp.ContentLength != 0 || resp.Header.Get("Grpc-Status") != "12" {
			s.Errorf("got the length %d and %v", resp.ContentLength, resp.Header)
		}
	})
}
