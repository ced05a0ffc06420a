package daemon

import (
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/text/cli"
)

const (
	// repeatsPerSecond bounds each warning, so that a dead origin or a port
	// scan cannot fill the disk. Beyond it, one in repeatsThereafter is kept.
	repeatsPerSecond  = 100
	repeatsThereafter = 1000

	accessBufferSize = 64 << 10
	accessFlushEvery = 200 * time.Millisecond
)

func encoderConfig() zapcore.EncoderConfig {
	c := zap.NewProductionEncoderConfig()
	c.EncodeTime = zapcore.TimeEncoderOfLayout("2006-01-02T15:04:05.000Z07:00")
	c.EncodeDuration = zapcore.StringDurationEncoder
	return c
}

// newLogger writes to standard error: text for a person, JSON for a collector.
func newLogger(format string, level zap.AtomicLevel) *zap.Logger {
	encoder := zapcore.NewJSONEncoder(encoderConfig())
	if format == config.FormatText || format == config.FormatAuto && cli.IsTerminal(os.Stderr) {
		encoder = zapcore.NewConsoleEncoder(encoderConfig())
	}
	return zap.New(sampleFaults(encoder, zapcore.Lock(os.Stderr), level))
}

// sampleFaults thins out repeated warnings and errors, but keeps every
// routine line, since those are the record of switches and purges.
func sampleFaults(encoder zapcore.Encoder, out zapcore.WriteSyncer, level zapcore.LevelEnabler) zapcore.Core {
	core := func(faults bool) zapcore.Core {
		return zapcore.NewCore(encoder, out, zap.LevelEnablerFunc(func(l zapcore.Level) bool {
			return level.Enabled(l) && (l >= zap.WarnLevel) == faults
		}))
	}
	return zapcore.NewTee(core(false), zapcore.NewSamplerWithOptions(core(true), time.Second, repeatsPerSecond, repeatsThereafter))
}

func setLevel(level zap.AtomicLevel, name string) {
	_ = level.UnmarshalText([]byte(name)) // Config.Validate has checked the name.
}

// accessLog is one buffered logger whose output can be replaced, which is how
// a reload follows logrotate without losing a line.
type accessLog struct {
	logger *zap.Logger
	buffer *zapcore.BufferedWriteSyncer
	faults *zap.Logger

	mu      sync.Mutex
	output  io.WriteCloser
	failing bool
}

func newAccessLog(faults *zap.Logger) *accessLog {
	a := &accessLog{faults: faults, output: unclosed{io.Discard}}
	a.buffer = &zapcore.BufferedWriteSyncer{WS: zapcore.AddSync(a), Size: accessBufferSize, FlushInterval: accessFlushEvery}
	a.logger = zap.New(zapcore.NewCore(zapcore.NewJSONEncoder(encoderConfig()), a.buffer, zap.InfoLevel))
	return a
}

func openAccessOutput(c config.Config) (io.WriteCloser, error) {
	switch c.Log.Access {
	case config.AccessOff:
		return unclosed{io.Discard}, nil
	case config.AccessStderr:
		return unclosed{os.Stderr}, nil
	case config.AccessStdout:
		return unclosed{os.Stdout}, nil
	}
	file, err := os.OpenFile(c.Log.Access, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o640)
	if err != nil {
		return nil, c.At("log.access", err)
	}
	return file, nil
}

// checkAccessFolder finds what most often makes openAccessOutput fail, and creates no file.
func checkAccessFolder(c config.Config) error {
	folder, _ := filepath.Split(c.Log.Access)
	if _, err := os.Stat(folder); folder != "" && err != nil {
		return c.At("log.access", err)
	}
	return nil
}

// Write hides errors from the buffer, which would keep the first one for
// ever, and so stay silent after a full disk has been cleared.
func (a *accessLog) Write(lines []byte) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	_, err := a.output.Write(lines)
	if err != nil && !a.failing {
		a.faults.Warn("dropping access log lines until they can be written again", zap.Error(err))
	}
	a.failing = err != nil
	return len(lines), nil
}

func (a *accessLog) switchTo(output io.WriteCloser) {
	_ = a.buffer.Sync() // Write reports errors.
	a.mu.Lock()
	defer a.mu.Unlock()
	a.output.Close()
	a.output = output
}

func (a *accessLog) close() {
	_ = a.buffer.Stop() // Write reports errors.
	a.switchTo(unclosed{io.Discard})
}

// unclosed is an output that is not ours to close.
type unclosed struct{ io.Writer }

func (unclosed) Close() error { return nil }
