package cli

import "runtime/debug"

// version is stamped by the linker in a release.
var version string

// Version names this build: the stamped release, or else what Go recorded of
// the checkout.
func Version() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}
