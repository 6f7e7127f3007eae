# The build runs on the builder's own platform and cross-compiles, which is
# much faster than emulating the target.
FROM --platform=$BUILDPLATFORM golang:1.26.8-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH
ARG VERSION=unknown
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath \
    -ldflags "-s -w -X main.version=$VERSION" -o /out/root/usr/bin/ ./cmd/bmpcollector ./cmd/bgpbeacon
# The demo keeps its journal in /tmp, TLS to the sinks needs the authorities,
# and the libraries' licences ask for their notices.
RUN install -d -m 1777 /out/root/tmp \
    && install -D -m 644 /etc/ssl/certs/ca-certificates.crt /out/root/etc/ssl/certs/ca-certificates.crt \
    && install -d /out/root/usr/share/doc/bmpcollector \
    && GOOS=$TARGETOS GOARCH=$TARGETARCH scripts/notices.sh >/out/root/usr/share/doc/bmpcollector/THIRD-PARTY-NOTICES \
    && install -m 644 /usr/share/doc/ca-certificates/copyright /out/root/usr/share/doc/bmpcollector/ca-certificates.copyright \
    && install -d -m 750 /out/state/bmpcollector

FROM scratch
COPY --from=build /out/root/ /
COPY --from=build --chown=65532:65532 /out/state/ /var/lib/
USER 65532:65532
# Makes /var/lib/bmpcollector the default, and still lets a file set data-dir.
ENV XDG_STATE_HOME=/var/lib
VOLUME /var/lib/bmpcollector
EXPOSE 11019 11080
ENTRYPOINT ["/usr/bin/bmpcollector"]
CMD ["run"]
