import { startAttention } from "./attention.js";
import { startBeacons } from "./beacons.js";
import { startDetail } from "./detail.js";
import { startDiff } from "./diff.js";
import { byId } from "./dom.js";
import { startImpact } from "./impact.js";
import { startIncidents } from "./incidents.js";
import { startOverview } from "./overview.js";
import { startPeer } from "./peer.js";
import { startPeers } from "./peers.js";
import { startPlace } from "./place.js";
import { startRouters } from "./routers.js";
import { startRoutes } from "./routes.js";
import { startSearch } from "./search.js";
import { startSecurity } from "./security.js";
import { startTail } from "./tail.js";
import { startWhy } from "./why.js";

// The theme follows the system until the button overrides it.
function startTheme() {
  const root = document.documentElement;
  const systemTheme = () => (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  const remember = (action) => {
    try {
      return action(localStorage);
    } catch {
      return null; // Storage is turned off.
    }
  };
  root.dataset.theme = remember((store) => store.getItem("theme")) ?? "";
  byId("theme").addEventListener("click", () => {
    const theme = (root.dataset.theme || systemTheme()) === "dark" ? "light" : "dark";
    root.dataset.theme = theme === systemTheme() ? "" : theme;
    remember((store) => store.setItem("theme", root.dataset.theme));
  });
}

startTheme();
startWhy(); // These two add their panels, which startPlace must find.
startImpact();
startPlace();
startSearch();
startAttention();
startOverview();
startIncidents();
startSecurity();
startRoutes();
startPeers();
startPeer();
startDiff();
startRouters();
startDetail();
startBeacons();
startTail();
