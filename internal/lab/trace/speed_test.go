package trace

import (
	"strconv"
	"strings"
	"testing"
)

// BenchmarkLines reports the time to read one line of a log.
func BenchmarkLines(b *testing.B) {
	const (
		lines    = 100_000
		agent    = `"https://a.example/" "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"`
		combined = `192.0.2.1 - - [31/Jan/2024:14:05:09 +0000] "METHOD TARGET HTTP/1.1" STATUS SIZE ` + agent
	)
	formats := map[string]string{"combined": combined, "timed": "HOST:443 " + combined + ` rt=0.250 urt="0.249"`}
	for _, name := range []string{"Envoy", "HAProxy", "ALB", "CloudFront", "Traefik"} {
		formats[name] = serverLogs[name].line
	}
	for name, format := range formats {
		b.Run(name, func(b *testing.B) {
			var text strings.Builder
			text.WriteString(serverLogs[name].header)
			before, after, _ := strings.Cut(siteLines(format)[0], "/x")
			for i := range lines {
				text.WriteString(before + "/assets/images/" + strconv.Itoa(i*i%20011) + ".jpg" + after + "\n")
			}
			for b.Loop() {
				mustLoadText(b, text.String(), Options{})
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*lines), "ns/line")
		})
	}
}
