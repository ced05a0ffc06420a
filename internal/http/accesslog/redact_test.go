package accesslog

import (
	"strings"
	"testing"
)

func TestRedact(t *testing.T) {
	for _, name := range []string{"access_token", "X-Amz-Signature", "api%5Fkey", "KEY", "PHPSESSID", "password"} {
		got := Redact("/a?page=2&" + name + "=hunter2")
		if strings.Contains(got, "hunter2") || !strings.HasPrefix(got, "/a?page=2&"+name+"=") {
			t.Errorf("%s: got %q", name, got)
		}
		if got != Redact("/a?page=2&"+name+"=hunter2") || got == Redact("/a?page=2&"+name+"=other") {
			t.Errorf("%s: the stand-in does not follow the value", name)
		}
	}
	for _, target := range []string{"/token=1", "/a?", "/a?keyboard=1&&b", "/a?token="} {
		if got := Redact(target); got != target {
			t.Errorf("Redact(%q) = %q", target, got)
		}
	}
}
