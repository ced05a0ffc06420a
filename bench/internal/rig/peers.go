package rig

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"text/template"
)

var nginxConfig = template.Must(template.New("").Parse(`
daemon off;
{{if .Root}}user root;{{end}}
worker_processes 1;
worker_rlimit_nofile {{.Files}};
pid nginx.pid;
events { worker_connections 16384; }
http {
	access_log off;
	keepalive_requests 1000000000;
	{{if .Sendfile}}sendfile on; tcp_nopush on;{{else}}sendfile off;{{end}}
	{{if not .ExactLRU}}open_file_cache max={{.CachedFiles}} inactive=10m;{{end}}
	open_file_cache_valid 10m;
	client_body_temp_path body;
	proxy_temp_path proxy;
	fastcgi_temp_path fastcgi;
	uwsgi_temp_path uwsgi;
	scgi_temp_path scgi;
	proxy_cache_path "{{.Store}}" levels=1:2 keys_zone=bench:128m max_size={{.Capacity}} inactive=1d use_temp_path=off
		manager_files=100000 manager_threshold=1s;
	upstream origin {
		server {{.Origin.Addr}};
		keepalive 128;
		keepalive_requests 1000000000;
	}
	server {
		listen {{.Addr}} backlog=4096{{if .TLS}} ssl http2{{end}};
		{{if .TLS}}
		ssl_certificate cert.pem;
		ssl_certificate_key key.pem;
		ssl_protocols TLSv1.3;
		# The cipher that Go chooses, and the cheapest.
		ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;
		{{end}}
		location / {
			proxy_pass http://origin;
			proxy_http_version 1.1;
			proxy_set_header Connection "";
			proxy_cache bench;
			{{if .Disk}}
			slice 1m;
			proxy_cache_key $request_uri$slice_range;
			proxy_set_header Range $slice_range;
			{{end}}
			# With the lock, requests for what is never stored would take turns.
			proxy_cache_lock {{if .Passes}}off{{else}}on{{end}};
		}
	}
}
`))

func (r *Rig) startNginx(dir, addr string, spec Spec) (*Process, error) {
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return nil, err
	}
	store, err := os.MkdirTemp(memoryFolder(4*spec.Capacity, dir), "scion-bench-")
	if err != nil {
		return nil, err
	}
	r.atScopeEnd(func() { os.RemoveAll(store) })
	if spec.Disk > 0 {
		store, spec.Capacity = spec.Folder, spec.Disk
	}
	limit := min(files.Max, 1<<20)
	var config bytes.Buffer
	err = nginxConfig.Execute(&config, struct {
		Spec
		Addr, Store        string
		Root, Sendfile     bool
		Files, CachedFiles uint64
	}{spec, addr, store, os.Geteuid() == 0, spec.BodySize > 32<<10, limit, limit * 9 / 10})
	path := filepath.Join(dir, "nginx.conf")
	if err := errors.Join(err, os.WriteFile(path, config.Bytes(), 0o600)); err != nil {
		return nil, err
	}
	return r.start(Nginx, dir, spec.Cores, nil, "nginx", "-p", dir, "-c", path, "-e", "stderr")
}

// memoryFolder returns a folder in RAM if it has room, as nginx keeps its cache in files.
func memoryFolder(room int64, otherwise string) string {
	const folder = "/dev/shm"
	var fs syscall.Statfs_t
	if syscall.Statfs(folder, &fs) == nil && fs.Bavail*uint64(fs.Bsize) >= uint64(room) {
		return folder
	}
	return otherwise
}

var varnishConfig = template.Must(template.New("").Parse(`
vcl 4.1;
import std;
backend origin { .host = "{{.Origin.Addr}}"; }
# The built-in rules would pass every request that has a cookie.
sub vcl_recv { return (hash); }
sub vcl_backend_response {
	# Varnish cuts off a body that it tries to store and cannot.
	if (std.integer(beresp.http.Content-Length, 0) > {{.Capacity}} / 2) {
		set beresp.uncacheable = true;
		set beresp.storage = storage.Transient;
	}
}
`))

func (r *Rig) startVarnish(dir, addr string, spec Spec) (*Process, error) {
	if spec.TLS {
		return nil, errors.New("varnish does not speak TLS")
	}
	var config bytes.Buffer
	err := varnishConfig.Execute(&config, spec)
	path := filepath.Join(dir, "bench.vcl")
	if err := errors.Join(err, os.WriteFile(path, config.Bytes(), 0o600)); err != nil {
		return nil, err
	}
	args := []string{
		"-F", "-j", "none", "-T", "none",
		"-n", filepath.Join(dir, "work"), "-a", addr, "-f", path,
		"-s", "malloc," + strconv.FormatInt(spec.Capacity, 10),
		"-p", "vsl_space=4M", // its 80 MB log would count as resident memory
		"-p", "nuke_limit=1000000", // one large body may have to evict many small ones
		"-p", "timeout_idle=75", // as nginx and scion-proxy
	}
	if spec.ExactLRU {
		args = append(args, "-p", "lru_interval=0")
	}
	return r.start(Varnish, dir, spec.Cores, nil, "varnishd", args...)
}
