package e2e

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

const videoNginx = `daemon off; master_process off; pid nginx.pid; events {}
http {
	access_log off;
	client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
	types { text/html html; video/webm webm; }
	server { listen %s; root .; expires 1h; }
}`

// videoPage makes pictures for the test, and reports the colour that the video shows after a seek.
const videoPage = `<video muted></video><p></p><canvas width=64 height=64></canvas><script>
const [video, report, canvas] = document.body.children, pen = canvas.getContext("2d");
function picture(colour) {
	pen.fillStyle = colour;
	pen.fillRect(0, 0, 64, 64);
	return canvas.toDataURL("image/webp", 0.5).split(",")[1];
}
function seek(second) {
	video.src ||= "/film.webm";
	video.currentTime = second + 0.5;
	video.requestVideoFrameCallback(function shown(_, frame) {
		if (frame.mediaTime != second) return video.requestVideoFrameCallback(shown);
		pen.drawImage(video, 0, 0);
		const pixel = [...pen.getImageData(32, 32, 1, 1).data.slice(0, 3)];
		report.innerText = second + " is " + ["red", "lime", "blue"][pixel.indexOf(Math.max(...pixel))];
	});
	return true;
}
video.onerror = () => report.innerText = video.error.message;
</script>`

// element is one of Matroska's, always with a size of eight bytes.
func element(id uint32, children ...[]byte) []byte {
	content := slices.Concat(children...)
	head := bytes.TrimLeft(binary.BigEndian.AppendUint32(nil, id), "\x00")
	return append(binary.BigEndian.AppendUint64(head, 1<<56|uint64(len(content))), content...)
}

func numberElement(id uint32, n int) []byte {
	return element(id, binary.BigEndian.AppendUint64(nil, uint64(n)))
}

// webm shows one of the VP8 key frames each second, in turn. Padding makes each second so many bytes long.
func webm(frames [][]byte, seconds, padding int) []byte {
	cluster := func(second int) []byte {
		block := element(0xA3, []byte{0x81, 0, 0, 0x80}, frames[second%len(frames)], make([]byte, padding))
		return element(0x1F43B675, numberElement(0xE7, second*1000), block)
	}
	head := func(positions []int) []byte {
		var cues [][]byte
		for second, position := range positions {
			cues = append(cues, element(0xBB, numberElement(0xB3, second*1000), element(0xB7, numberElement(0xF7, 1), numberElement(0xF1, position))))
		}
		return slices.Concat(
			element(0x1549A966, numberElement(0x2AD7B1, 1e6), element(0x4489, binary.BigEndian.AppendUint64(nil, math.Float64bits(float64(seconds*1000))))),
			element(0x1654AE6B, element(0xAE, numberElement(0xD7, 1), numberElement(0x73C5, 1), numberElement(0x83, 1), element(0x86, []byte("V_VP8")),
				element(0xE0, numberElement(0xB0, 64), numberElement(0xBA, 64)))),
			element(0x1C53BB6B, cues...))
	}
	positions := make([]int, seconds)
	start := len(head(positions))
	var clusters []byte
	for second := range seconds {
		positions[second] = start + len(clusters)
		clusters = append(clusters, cluster(second)...)
	}
	return append(element(0x1A45DFA3, element(0x4282, []byte("webm"))), element(0x18538067, head(positions), clusters)...)
}

func TestChromiumSeeksInAVideoLargerThanTheCache(t *testing.T) {
	if testing.Short() {
		t.Skip("starts a browser")
	}
	t.Parallel()
	dir, origin := t.TempDir(), testbin.FreeAddr(t)
	writeText(t, filepath.Join(dir, "nginx.conf"), fmt.Sprintf(videoNginx, origin))
	writeText(t, filepath.Join(dir, "index.html"), videoPage)
	testbin.Start(t, exec.Command(testenv.Program(t, "nginx"), "-p", dir, "-c", "nginx.conf", "-e", "stderr"))
	testbin.Eventually(t, "nginx listens", func() bool { return writtenText(filepath.Join(dir, "nginx.pid")) != "" })
	p := testbin.StartProxy(t, "--origin", "http://"+origin, "--capacity", "32MiB")
	tab := browserTab{t, browserStart(t)}
	browserRun(tab, chromedp.Navigate(p.URL+"/"))

	colours := []string{"red", "lime", "blue"}
	var frames [][]byte
	for _, colour := range colours {
		// A lossy WebP picture is one VP8 key frame.
		picture, _ := base64.StdEncoding.DecodeString(browserRun(tab, chromedp.Evaluate[string](fmt.Sprintf("picture(%q)", colour))))
		_, chunk, _ := strings.Cut(string(picture), "VP8 ")
		frames = append(frames, []byte(chunk[4:]))
	}
	film := webm(frames, 2000, 64<<10)
	if err := os.WriteFile(filepath.Join(dir, "film.webm"), film, 0o644); err != nil {
		t.Fatal(err)
	}

	for _, second := range []int{1900, 701, 1302} {
		browserRun(tab, chromedp.Evaluate[bool](fmt.Sprintf("seek(%d)", second)))
		tab.await("p", fmt.Sprint(second, " is ", colours[second%len(colours)]))
	}
	if partial := p.Metric(`scion_miss_reasons_total{reason="partial"}`); partial == 0 {
		t.Error("no seek was answered from slices")
	}
	if fetched := p.Metric("scion_origin_bytes_total"); fetched >= float64(len(film)) {
		t.Errorf("the origin sent %.0f bytes of a film of %d", fetched, len(film))
	}
}
