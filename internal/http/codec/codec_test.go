package codec

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// unevenReader returns pieces of random sizes, as a network does.
type unevenReader struct {
	io.Reader
	random *rand.Rand
}

func (r unevenReader) Read(p []byte) (int, error) {
	return r.Reader.Read(p[:min(len(p), 1+r.random.IntN(1<<r.random.IntN(18)))])
}

func words(random *rand.Rand, size int) []byte {
	vocabulary := strings.Fields("the cache stores each response once and serves it to every client that asks")
	var text []byte
	for len(text) < size {
		text = append(append(text, vocabulary[random.IntN(len(vocabulary))]...), ' ')
	}
	return text[:size]
}

func encoded(t testing.TB, text []byte, coding httpcache.Coding) []byte {
	if coding == httpcache.Identity {
		return text
	}
	var body bytes.Buffer
	if err := Encode(&body, bytes.NewReader(text), coding); err != nil {
		t.Fatal(err)
	}
	return body.Bytes()
}

func gzipAll(body io.Reader, coding httpcache.Coding) ([]byte, error) {
	g := NewGzipper(context.Background(), body, coding)
	defer g.Close()
	return io.ReadAll(g)
}

func TestAnyBodyBecomesGzipOfTheSameText(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, coding := range []httpcache.Coding{httpcache.Identity, httpcache.Brotli, httpcache.Zstd} {
		for _, size := range []int{0, 1, 300, historySize, pieceSize, pieceSize + 1, 300_000} {
			text := words(random, size)
			body, err := gzipAll(unevenReader{bytes.NewReader(encoded(t, text, coding)), random}, coding)
			if err != nil {
				t.Fatal(coding, size, err)
			}
			reader, err := gzip.NewReader(bytes.NewReader(body))
			if err != nil {
				t.Fatal(coding, size, err)
			}
			if got, err := io.ReadAll(reader); err != nil || !bytes.Equal(got, text) {
				t.Errorf("%d bytes in %s came back as %d: %v", size, coding, len(got), err)
			}
			if got := TextSize(body[len(body)-TrailerSize:], int64(len(body))); got != int64(size) {
				t.Errorf("the trailer of %d bytes says %d", size, got)
			}
			if size > pieceSize && len(body) > size/4 {
				t.Errorf("%d bytes in %s still take %d", size, coding, len(body))
			}
		}
	}
}

func TestBodyThatIsCutNeverEndsWell(t *testing.T) {
	text, broken := words(rand.New(rand.NewPCG(3, 4)), 200_000), errors.New("broken")
	for _, coding := range []httpcache.Coding{httpcache.Identity, httpcache.Brotli, httpcache.Zstd} {
		body := encoded(t, text, coding)
		for _, size := range []int{1, len(body) / 2, len(body) - 1, len(body)} {
			if _, err := gzipAll(io.MultiReader(bytes.NewReader(body[:size]), iotest.ErrReader(broken)), coding); err == nil {
				t.Errorf("%s that broke off after %d of %d bytes ended well", coding, size, len(body))
			}
			if _, err := gzipAll(bytes.NewReader(body[:size]), coding); err == nil && size < len(body) && coding != httpcache.Identity {
				t.Errorf("%d of %d bytes of %s ended well", size, len(body), coding)
			}
		}
	}
}

func TestDecodersOfLargeWindowsAreFew(t *testing.T) {
	for range cap(transcoding) {
		defer NewGzipper(t.Context(), nil, httpcache.Brotli).Close()
	}
	if NewGzipper(t.Context(), nil, httpcache.Zstd) != nil {
		t.Error("there is one too many")
	}
}

func checkAll(body []byte, random *rand.Rand) ([]byte, error) {
	c := NewChecker(iotest.DataErrReader(unevenReader{bytes.NewReader(body), random}))
	defer c.Close()
	return io.ReadAll(c)
}

func TestCheckerNeverGivesAllOfADamagedBody(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	var member bytes.Buffer
	w := gzip.NewWriter(&member)
	w.Name, w.Comment, w.Extra = "page.html", "a comment", []byte("extra")
	if _, err := w.Write(words(random, 2000)); err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	body := bytes.Repeat(member.Bytes(), 2)
	for size := 1; size <= len(body); size++ {
		got, err := checkAll(body[:size], random)
		if size%member.Len() == 0 {
			if err != nil || !bytes.Equal(got, body[:size]) {
				t.Errorf("%d sound bytes came back as %d: %v", size, len(got), err)
			}
		} else if !errors.Is(err, ErrDamaged) || len(got) == size {
			t.Errorf("%d of %d bytes came back as %d: %v", size, len(body), len(got), err)
		}
	}
	for at := len(body) - 100; at < len(body); at++ {
		changed := bytes.Clone(body)
		changed[at] ^= 1
		if got, err := checkAll(changed, random); !errors.Is(err, ErrDamaged) || len(got) == len(body) {
			t.Errorf("with byte %d changed, %d of %d came back: %v", at, len(got), len(body), err)
		}
	}
}
