package daemon

import (
	"cmp"
	"net"
	"os"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/daemon/config"
	"github.com/scion-cache/scion-proxy/internal/daemon/listen"
	"github.com/scion-cache/scion-proxy/internal/daemon/upgrade"
)

// addressFlags are what an error suggests in place of a setting that has a flag.
var addressFlags = map[string]string{"listen": "--listen", "admin.listen": "--admin-listen"}

// openSocket listens in such a way that an upgrade can pass the socket on,
// unless process is nil.
func openSocket(l config.Listener, setting string, process *upgrade.Process) (net.Listener, error) {
	if path, unix := strings.CutPrefix(l.Listen, config.UnixPrefix); unix {
		mode, err := l.Mode()
		if err != nil {
			return nil, err
		}
		socket, err := inheritOrBind(process, "unix", path, func() (net.Listener, error) { return listen.Unix(path) })
		if err != nil {
			return nil, err
		}
		// Also for an inherited socket, whose setting may have changed.
		if err := os.Chmod(path, mode); err != nil {
			socket.Close()
			return nil, err
		}
		return socket, nil
	}
	name := l.Listen
	if config.AnyPort(l.Listen) {
		// Several listeners may have this address.
		name += " " + setting
	}
	return inheritOrBind(process, "tcp", name, func() (net.Listener, error) {
		return listen.TCP(l.Listen, cmp.Or(addressFlags[setting], setting))
	})
}

func inheritOrBind(process *upgrade.Process, network, name string, bind func() (net.Listener, error)) (net.Listener, error) {
	if process == nil {
		return bind()
	}
	return process.Listen(network, name, bind)
}

// openUDP is openSocket for the UDP port beside a TCP listener.
func openUDP(like *net.TCPAddr, process *upgrade.Process) (net.PacketConn, error) {
	bind := func() (net.PacketConn, error) { return listen.UDP(like) }
	if process == nil {
		return bind()
	}
	return process.ListenUDP(like.String(), bind)
}
