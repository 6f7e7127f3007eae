# Settings of bmpcollector. Each key is named as its flag, and each is optional.
# Flags win over BMPCOLLECTOR_* variables, which win over this file. The lines
# in force below repeat the defaults; those commented out are examples.
#
#   bmpcollector config check --config FILE    validates and shows the result
#   bmpcollector run --config FILE             collects; SIGHUP reloads

# This collector's name in events. The default is the host name.
#collector: ams-1
log-level: info

# Where routers connect, and who may. Without "allow", the loopback, private,
# shared and link-local ranges may.
listen: ":11019"
#allow:
#  - 192.0.2.0/24
#  - 2001:db8::/32

# Routers that wait to be called.
#dial: [192.0.2.7:11019]

# Load balancers that send a PROXY protocol header.
#proxy-from: [10.0.0.10, 10.0.0.11]

# TLS for routers. With tls-client-ca they must present a certificate.
#tls-cert: /etc/bmpcollector/collector.pem
#tls-key: /etc/bmpcollector/collector.key
#tls-client-ca: /etc/bmpcollector/routers-ca.pem

# The web page, /metrics, /healthz and /readyz. Set a password and a
# certificate before exposing it.
http: 127.0.0.1:11080
#http-user: noc
#http-password-file: /etc/bmpcollector/http.password
#http-tls-cert: /etc/bmpcollector/collector.pem
#http-tls-key: /etc/bmpcollector/collector.key

# The looking glass answers for the present from memory, at up to 100 bytes a route.
# Once a sink is named, it is off unless you give it a limit.
#live-rib: 2GiB

# Other BMP stations that get a copy of each router's session. With forward-proxy, a
# PROXY header tells them the router's address.
#forward: [pmacct.example.net:1790]
#forward-proxy: true

# The journal holds what a sink has not yet acknowledged. At its limit, "block"
# stops reading routers and "drop-oldest" discards and reports data_loss.
#data-dir: /var/lib/bmpcollector
journal-limit: 10GiB
journal-full: block
# After a data_loss, "reconnect" closes the sessions that it struck, so that their
# routers send the tables again.
on-loss: report

# Sinks: any of them at once. With none, events go to standard output.
#output: /var/log/bmpcollector/events.jsonl
#output-compression: none
#output-filter: type=router_up,router_down,peer_up,peer_down

#kafka: [kafka-1.example.net:9093, kafka-2.example.net:9093]
kafka-topic: bmp.events
kafka-format: json
kafka-compression: snappy
#kafka-raw-topic: openbmp.bmp_raw
#kafka-tls: true
#kafka-sasl: scram-sha-512
#kafka-user: bmpcollector
#kafka-password-file: /etc/bmpcollector/kafka.password
# For kafka-sasl: oauthbearer, see kafka-oauth-token-url and its neighbours in docs/kafka.md.
#kafka-filter:
#  rib: [adj-in-post, loc-rib]
#  family: [ipv4-unicast, ipv6-unicast]
#  prefix: [192.0.2.0/24, 2001:db8::/32]

#clickhouse: clickhouse://bmpcollector@clickhouse.example.net:9000/bmp
#clickhouse-password-file: /etc/bmpcollector/clickhouse.password
#clickhouse-tls-cert: /etc/bmpcollector/clickhouse.crt
#clickhouse-tls-key: /etc/bmpcollector/clickhouse.key
#clickhouse-retention: 90d

# RPKI: caches that speak RTR, the preferred first. In their place, rpki-file
# names a validator's JSON export.
#rpki: [rpki-1.example.net:323, rpki-2.example.net:323]

# Our own address space. An announcement that breaks its rule raises an alert.
#watch:
#  - prefix: 203.0.113.0/24
#    origins: [64500]
#    max-length: 24
#    upstreams: [64501, 64502]

# What neighbours are to us, where their OPENs do not say. ASPA and leak
# detection need it.
#roles:
#  - asn: 64501
#    role: provider

# Decoding, for all routers.
add-path: auto
tlv-scheme: auto
bgp-ts-code: 255
sequence-hold: 500ms

# Settings for some routers. Each setting comes from the most specific entry
# that gives it: edge-1 has its own name and the key and scheme of its range.
#routers:
#  - address: 192.0.2.0/24
#    md5-password-file: /etc/bmpcollector/md5.password
#    tlv-scheme: d21
#  - address: 192.0.2.1
#    name: edge-1
#    add-path: on
