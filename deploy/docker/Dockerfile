# Build from the root of the repository:
#   docker build -f deploy/docker/Dockerfile -t scion-proxy .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X github.com/scion-cache/scion-proxy/internal/text/cli.version=$VERSION" -o /out/bin/ ./cmd/...
RUN mkdir -p /out/state /out/root/tmp && chmod 1777 /out/root/tmp

FROM scratch AS base
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/root/ /
ENV PATH=/usr/bin
USER 65532:65532

# The test origin and the load generator, for the Compose file.
FROM base AS tools
COPY --from=build /out/bin/origin /out/bin/replayer /usr/bin/

FROM base AS proxy
COPY --from=build /out/bin/scion-proxy /usr/bin/
# A volume mounted here takes this owner, so the snapshot can be written.
COPY --from=build --chown=65532:65532 /out/state /var/lib/scion-proxy
# The same for --disk /var/cache/scion-proxy.
COPY --from=build --chown=65532:65532 /out/state /var/cache/scion-proxy
# The admin listener stays on loopback until it is given an address and a token.
ENV SCION_LISTEN=:8080 SCION_ACME_STORAGE=/var/lib/scion-proxy/acme
EXPOSE 8080 8081
ENTRYPOINT ["scion-proxy"]
