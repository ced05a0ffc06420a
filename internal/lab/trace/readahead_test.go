package trace

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// longText repeats a format's lines until a file of them is read ahead.
func longText(header string, lines func(i int) string) string {
	var text strings.Builder
	text.WriteString(header)
	for i := 0; text.Len() <= readAheadFrom; i++ {
		text.WriteString(lines(i))
	}
	return text.String()
}

func TestAFileThatIsReadAheadEqualsItsStream(t *testing.T) {
	texts := map[string]string{
		"a table with line ends in cells": longText("id,note,size\n", func(i int) string {
			return fmt.Sprintf("%d,\"%s\nmore\",%d\n", i*i%977, strings.Repeat("x", i%300), i%1000)
		}),
		"a damaged last row": longText("id,size\n", func(i int) string { return fmt.Sprintf("object-%060d,%d\n", i%97, i) }) + "a,many\n",
	}
	for _, name := range []string{"HAProxy", "CloudFront", "Traefik"} {
		log := serverLogs[name]
		lines := strings.Join(siteLines(log.line), "\n") + "\n"
		texts[name] = longText(log.header, func(i int) string { return strings.ReplaceAll(lines, "/x", fmt.Sprint("/x", i*i%977)) })
	}
	for name, text := range texts {
		path := writeFile(t, "long.log", []byte(text))
		for _, o := range []Options{{}, {Limit: blockLines + 1}} {
			stream, want, wantErr := loadText(t, text, o)
			file, got, err := load(t, path, o)
			if err != nil || wantErr != nil {
				if strings.TrimPrefix(fmt.Sprint(err), path) != strings.TrimPrefix(fmt.Sprint(wantErr), displayPath("-")) {
					t.Errorf("%s: the file gives %v, and the stream %v", name, err, wantErr)
				}
				continue
			}
			if !slices.Equal(got, want) || !slices.Equal(file.Skipped, stream.Skipped) || file.Logged != stream.Logged {
				t.Errorf("%s: the file has %d requests and %v, and the stream %d and %v", name, len(got), file.Skipped, len(want), stream.Skipped)
			}
		}
	}
}

func TestFilesThatAreReadAheadShareTheirProgress(t *testing.T) {
	text := longText("time,id,size\n", func(i int) string { return fmt.Sprintf("%d,object-%060d,1\n", 1700000000+i, i%97) })
	paths := []string{writeFile(t, "a.csv", []byte(text)), writeFile(t, "b.csv", []byte(text))}
	var last int64
	joined, err := OpenJoined(t.Context(), paths, Options{Progress: func(read, _ int64) { last = read }})
	if err != nil {
		t.Fatal(err)
	}
	defer joined.Close()
	if want := int64(2 * len(text)); last != want {
		t.Errorf("the progress ended at %d bytes, want %d", last, want)
	}
}
