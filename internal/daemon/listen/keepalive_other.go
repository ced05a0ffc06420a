//go:build !linux

package listen

import "net"

func tcpConfig() net.ListenConfig { return net.ListenConfig{} }
