# Read by build.sh, from a folder laid out like the archive.
name: scion-proxy
arch: ${ARCH}
version: ${VERSION}
section: httpd
priority: optional
maintainer: The scion-proxy maintainers
license: Apache-2.0
description: |-
  HTTP cache that picks its eviction policy from its traffic
  Includes a test origin and a trace replayer and simulator.
recommends: [ca-certificates]

contents:
  - {src: scion-proxy, dst: /usr/bin/scion-proxy}
  - {src: origin, dst: /usr/bin/origin}
  - {src: replayer, dst: /usr/bin/replayer}
  - {src: deploy/systemd/scion-proxy.service, dst: /usr/lib/systemd/system/scion-proxy.service}
  - {src: deploy/systemd/config.yaml, dst: /etc/scion-proxy/config.yaml, type: config|noreplace}
  - {src: completions/bash/*, dst: /usr/share/bash-completion/completions/}
  - {src: completions/zsh/*, dst: /usr/share/zsh/vendor-completions/}
  - {src: completions/fish/*, dst: /usr/share/fish/vendor_completions.d/}
  - {src: LICENSE, dst: /usr/share/doc/scion-proxy/copyright}
  - {src: LICENSE, dst: /usr/share/doc/scion-proxy/LICENSE}
  - {src: bench/README.md, dst: /usr/share/doc/scion-proxy/bench/README.md}
  - {src: THIRD_PARTY_LICENSES, dst: /usr/share/doc/scion-proxy/THIRD_PARTY_LICENSES}
  - {src: README.md, dst: /usr/share/doc/scion-proxy/README.md}
  - {src: config.yaml, dst: /usr/share/doc/scion-proxy/config.yaml}
  - {src: docs, dst: /usr/share/doc/scion-proxy/docs, type: tree}
  - {src: deploy, dst: /usr/share/doc/scion-proxy/deploy, type: tree}

scripts:
  postinstall: deploy/package/postinst
  preremove: deploy/package/prerm
  postremove: deploy/package/postrm
