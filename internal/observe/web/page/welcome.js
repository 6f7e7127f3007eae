// What the page shows while no router is connected.

import { h } from "./dom.js";
import { plural } from "./format.js";

const placeholder = "COLLECTOR_IP";
const isLoopback = (host) => /^(127\.|::1$|localhost$)/.test(host);

// target says where a router should connect, as far as that can be known here.
function target(listenAddress) {
  const [, bracketed, port] = /^(.*):(\d+)$/.exec(listenAddress ?? "") ?? [, "", "11019"];
  const host = bracketed.replace(/^\[|\]$/g, "");
  if (!["", "::", "0.0.0.0"].includes(host)) return { host, port };
  const pageHost = location.hostname.replace(/^\[|\]$/g, "");
  const isAddress = /^[\d.]+$|:/.test(pageHost);
  return { host: isAddress && !isLoopback(pageHost) ? pageHost : placeholder, port };
}

const example = (name, note, lines) => h("figure", h("figcaption", h("strong", name), " ", h("span.muted", note)), h("pre", lines.join("\n")));

export function welcome(status) {
  const { host, port } = target(status.bmp_addr);
  return [
    h("p", "The collector is listening for BMP on ", h("code", status.bmp_addr ?? `:${port}`), ". Point a router at it",
      host === placeholder && [", with this machine's address for ", h("code", placeholder)], ", and it appears here within seconds.",
      isLoopback(host) && [" That is a loopback address: for routers on other machines, change ", h("code", "--listen"), "."]),
    status.refused > 0 && h("p.banner", `Refused so far: ${plural(status.refused, "connection")}. The list below says why.`),
    h("div.examples",
      example("FRR", "start bgpd with -M bmp", [
        "router bgp 64500",
        " bmp targets collector",
        `  bmp connect ${host} port ${port} min-retry 1000 max-retry 30000`,
        "  bmp monitor ipv4 unicast post-policy",
        "  bmp monitor ipv6 unicast post-policy",
        " exit",
      ]),
      example("GoBGP", "in the gobgpd configuration", [
        "[[bmp-servers]]",
        "  [bmp-servers.config]",
        `    address = "${host}"`,
        `    port = ${port}`,
        '    sys-name = "edge1"',
        '    route-monitoring-policy = "all"',
      ]),
      example("No router at hand?", "stop this collector and run", [
        "# a simulated network, on this page",
        "bmpcollector demo",
      ])),
    h("p.muted", "For IOS XR, Junos, EOS, SR OS, Huawei and BIRD, see ", h("code", "docs/routers.md"), "."),
  ];
}
