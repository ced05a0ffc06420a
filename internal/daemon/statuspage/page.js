"use strict";

const pollMs = 1000;
const timeoutMs = 5000;
const liveMs = 5000; // The live figures cover this long.
const shortestChartMs = 30000;
const longestChartMs = 300000;
const missReasonsShown = 6;

// The results that count towards each ratio, as in docs/metrics.md.
const hitResults = ["hit", "collapsed", "stale"];
const byteHitResults = [...hitResults, "revalidated"];

const objectives = new Map([["omr", "fewest misses"], ["bmr", "fewest origin bytes"],
  ["balanced", "fewer misses and bytes"], ["time", "least waiting for the origin"]]);

let token = "";
let samples = []; // Counter readings, oldest first, each with its live ratios.

// Formatting. A figure that is missing or has no denominator is a dash.

const dash = "–";
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const count = (n) => (Math.abs(n) < 1e5 ? Math.round(n).toLocaleString("en") : compact.format(n));
const percent = (ratio) => (Number.isFinite(ratio) ? `${(ratio * 100).toFixed(1)}%` : dash);
const counted = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  let unit = 0;
  for (; bytes >= 1024 && unit < units.length - 1; unit++) bytes /= 1024;
  return `${Number(bytes.toFixed(unit === 0 || bytes >= 100 ? 0 : 1))} ${units[unit]}`;
}

function duration(seconds) {
  for (const [unit, length] of [["d", 86400], ["h", 3600], ["min", 60]]) {
    if (seconds >= 2 * length) return `${Math.floor(seconds / length)} ${unit}`;
  }
  return `${Math.floor(seconds)} s`;
}

function moment(text) {
  const time = new Date(text);
  const today = time.toDateString() === new Date().toDateString();
  return today ? time.toLocaleTimeString() : time.toLocaleString([], { dateStyle: "short", timeStyle: "short" });
}

// Building the page. Strings only ever become text nodes.

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// fill leaves unchanged content alone, so that a selection in it survives.
function fill(id, ...children) {
  const target = byId(id);
  const next = target.cloneNode();
  next.append(...children);
  if (!next.isEqualNode(target)) target.replaceChildren(...next.childNodes);
}

const barWidth = (ratio) => `${Math.min(100, 100 * ratio || 0)}%`;

function meter(ratio, series = "") {
  const level = element("div");
  level.style.width = barWidth(ratio);
  return element("td", series, element("div", "meter", element("div", "bar", level), element("span", "", percent(ratio))));
}

const row = (label, current, ...cells) => element("tr", current ? "current" : "", element("th", "", ...label), ...cells);
const facts = (pairs) => pairs.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]);

// Figures.

function sum(counts, keys = Object.keys(counts ?? {})) {
  return keys.reduce((total, key) => total + (counts?.[key] ?? 0), 0);
}

function record(status) {
  const now = {
    time: performance.now(),
    uptime: status.uptime_seconds,
    requests: sum(status.requests),
    hits: sum(status.requests, hitResults),
    bytes: sum(status.response_bytes),
    hitBytes: sum(status.response_bytes, byteHitResults),
  };
  const restarted = now.uptime < samples.at(-1)?.uptime || now.requests < samples.at(-1)?.requests;
  samples = restarted ? [] : samples.filter((s) => now.time - s.time <= longestChartMs);
  const then = samples.find((s) => now.time - s.time <= liveMs + pollMs / 2) ?? samples.at(-1) ?? now;
  now.hitRatio = (now.hits - then.hits) / (now.requests - then.requests);
  now.byteRatio = (now.hitBytes - then.hitBytes) / (now.bytes - then.bytes);
  now.rate = (1000 * (now.requests - then.requests)) / (now.time - then.time);
  samples.push(now);
  return now;
}

function showRatio(id, live, overall) {
  if (Number.isFinite(live)) {
    fill(id, percent(live));
    fill(`${id}-note`, `now; ${percent(overall)} since the start`);
  } else {
    fill(id, percent(overall));
    fill(`${id}-note`, Number.isFinite(overall) ? "since the start" : "no traffic yet");
  }
}

function showTiles(status, now) {
  showRatio("hit-ratio", now.hitRatio, now.hits / now.requests);
  showRatio("byte-ratio", now.byteRatio, now.hitBytes / now.bytes);
  fill("saved", size(now.hitBytes));
  const seconds = status.selector.saved_origin_seconds;
  const time = seconds ? `, and ${seconds < 10 ? `${seconds.toFixed(2)} s` : duration(seconds)} of the origin's time` : "";
  fill("saved-note", `${count(now.hits)} of ${counted(now.requests, "request")}${time}`);
  fill("memory", size(status.bytes));
  fill("capacity", `of ${size(status.capacity_bytes)}`);
  byId("memory-bar").style.width = barWidth(status.bytes / status.capacity_bytes);
  fill("memory-note", `${counted(status.objects, "object")}, ${count(status.evictions)} evicted`);
}

function showDisk(disk) {
  byId("disk").hidden = !disk;
  if (!disk) return;
  fill("disk-state", disk.fault ? "failing" : "working");
  byId("disk-state").classList.toggle("bad", Boolean(disk.fault));
  fill("disk-bytes", size(disk.bytes));
  fill("disk-capacity", `of ${size(disk.capacity_bytes)}`);
  byId("disk-bar").style.width = barWidth(disk.bytes / disk.capacity_bytes);
  fill("disk-note", [counted(disk.objects, "object"), counted(disk.hits, "hit"), `${size(disk.written_bytes)} written`,
    `${counted(disk.dropped_writes, "write")} dropped`, counted(disk.errors, "error")].join(", "));
  fill("disk-fault", disk.fault ?? "");
  byId("disk-fault").hidden = !disk.fault;
}

function showChart(now) {
  const span = Math.max(shortestChartMs, now.time - samples[0].time);
  // Each stretch with traffic is a run of points; idle time is a gap.
  const runs = (field) => {
    const all = [[]];
    for (const s of samples) {
      if (Number.isFinite(s[field])) all.at(-1).push([100 - (100 * (now.time - s.time)) / span, 100 - 100 * s[field]]);
      else all.push([]);
    }
    return all.filter((run) => run.length > 0);
  };
  const line = (run) => `M${run[0]}L${run.join(" ")}`;
  const area = (run) => `${line(run)}V100H${run[0][0]}Z`;
  const requestRuns = runs("hitRatio");
  byId("request-line").setAttribute("d", requestRuns.map(line).join(""));
  byId("request-area").setAttribute("d", requestRuns.map(area).join(""));
  byId("byte-line").setAttribute("d", runs("byteRatio").map(line).join(""));
  byId("chart-empty").hidden = requestRuns.length > 0;
  fill("chart-start", `${duration(span / 1000)} ago`);
  fill("rate", Number.isFinite(now.rate) ? `${count(now.rate)} requests/s` : "");
}

// A reason holds figures from when it was given, so it is shown with that time.
function datedReason({ selector, switches }) {
  const last = switches?.at(-1);
  if (last?.to === selector.active && last.reason === selector.reason) {
    return `Chosen at ${moment(last.time)}. The reason then: ${selector.reason}.`;
  }
  const since = last ? `In use since ${moment(last.time)}.` : "In use since the start.";
  if (selector.mode === "fixed" || !selector.windows) return `${since} Why: ${selector.reason}.`;
  if (selector.mode === "adaptive" && !last && selector.leader === selector.active) return `${since} No other policy has done clearly better.`;
  if (selector.mode === "adaptive") return `${since} The reason when it was chosen: ${selector.reason}.`;
  return `${since} At the last review, ${counted(selector.requests % selector.window, "request")} ago: ${selector.reason}.`;
}

function showExpert(status) {
  const { selector } = status;
  fill("mode", selector.mode);
  fill("active", selector.active);
  fill("reason", datedReason(status));
  const evidence = [["Aims at", objectives.get(selector.objective) ?? selector.objective]];
  const seen = selector.fingerprint;
  if (seen) {
    evidence.push(["Median, 90th percentile", `${size(Math.exp(seen.log_p50))}, ${size(Math.exp(seen.log_p90))}`]);
    evidence.push(["Requests for distinct URLs", percent(seen.unique_ratio)]);
  }
  if (selector.confidence > 0) evidence.push(["The model's confidence", percent(selector.confidence)]);
  fill("evidence", ...facts(evidence));
}

function saving(requests, bytes) {
  const verb = (n) => (n < 0 ? "lost" : "saved");
  const second = verb(bytes) === verb(requests) ? "" : `${verb(bytes)} `;
  return `${verb(requests)} ${counted(Math.abs(requests), "origin request")} and ${second}${size(Math.abs(bytes))}`;
}

function showShadows({ selector, disk }) {
  const shadows = selector.shadows ?? [];
  const measured = (ratio) => (selector.requests > 0 ? ratio : NaN);
  fill("shadows", ...shadows.map((s) => {
    const label = s.policy === selector.leader ? [s.policy, " ", element("span", "pill", "leads")] : [s.policy];
    return row(label, s.policy === selector.active, meter(measured(s.hit_ratio)), meter(measured(s.byte_hit_ratio), "bytes"));
  }));
  fill("sampling", selector.sample_rate < 1 ? `on ${percent(selector.sample_rate)} of the URLs` : "");

  const lines = [];
  if (shadows.length > 0 && selector.requests > 0) {
    const saved = saving(selector.saved_requests, selector.saved_bytes);
    // The shadows simulate only the memory.
    lines.push(disk ? `Without the disk, this cache would have ${saved} against LRU.` : `Against LRU, this cache has ${saved}.`);
    if (selector.mode !== "adaptive") {
      lines.push(`The adaptive selector would have ${saving(selector.adaptive_saved_requests, selector.adaptive_saved_bytes)}.`);
    }
  }
  fill("against-lru", lines.join(" "));
}

function showEstimates({ selector, disk, capacity_bytes: capacity }) {
  if (!selector.shadows || selector.requests === 0) {
    fill("estimates");
    fill("estimates-note", selector.shadows ? "No traffic yet." : "Estimated while other policies are simulated.");
    return;
  }
  const { estimated_hit_ratio_half: half, hit_ratio: current, estimated_hit_ratio_double: double } = selector;
  fill("estimates",
    row([size(capacity / 2)], false, meter(half)),
    row([`${size(capacity)}, now`], true, meter(current)),
    row([size(capacity * 2)], false, meter(double)));
  const avoided = (double - current) / (1 - current);
  const share = avoided >= 0.01 ? `about ${Math.round(100 * avoided)}% of the` : "almost no";
  fill("estimates-note", `${disk ? "Without the disk, twice" : "Twice"} the memory would avoid ${share} misses.`);
}

// A reason is ranked by the larger of its two shares: a few requests can carry most of the bytes.
function showMisses(requests, bytes) {
  const share = (counts, reason) => (counts?.[reason] ?? 0) / sum(counts);
  const weight = (reason) => Math.max(share(requests, reason), share(bytes, reason) || 0);
  const seen = Object.keys(requests ?? {}).filter((reason) => requests[reason] > 0);
  const shown = seen.sort((a, b) => weight(b) - weight(a)).slice(0, missReasonsShown);
  fill("misses", ...shown.map((reason) => row([reason], false, meter(share(requests, reason)), meter(share(bytes, reason), "bytes"))));
}

function showSwitches(switches) {
  const newestFirst = [...(switches ?? [])].reverse();
  fill("switches", ...newestFirst.map((s) =>
    element("li", "", element("b", "", `${s.from} → ${s.to}`), element("span", "note", moment(s.time)), element("p", "note", s.reason))));
}

function showOrigins(status) {
  fill("origins", ...(status.origins ?? []).map((o) =>
    element("li", "",
      element("span", "", element("b", "", o.name), " ", element("span", "note", o.address)),
      element("span", o.healthy ? "pill" : "pill bad", o.healthy ? "up" : "down"))));
  fill("origin-totals", ...facts([
    ["Requests sent", count(status.origin_requests)],
    ["Bytes fetched", size(status.origin_bytes)],
    ["5xx responses to clients", count(status.responses?.["5xx"] ?? 0)],
  ]));
}

function show(status) {
  const now = record(status);
  fill("about", [status.version, status.uptime_seconds >= 0 && `up ${duration(status.uptime_seconds)}`].filter(Boolean).join(" · "));
  showTiles(status, now);
  showDisk(status.disk);
  showChart(now);
  showExpert(status);
  showShadows(status);
  showEstimates(status);
  showMisses(status.miss_reasons, status.miss_reason_bytes);
  showSwitches(status.switches);
  showOrigins(status);
}

// Talking to the proxy.

function setConnection(state, problem = "") {
  fill("connection", state);
  byId("connection").classList.toggle("bad", state !== "Live");
  fill("problem", problem);
  byId("problem").hidden = !problem;
  byId("status").classList.toggle("outdated", state === "Offline");
}

function askForToken(refusal) {
  token = "";
  setConnection("Locked");
  fill("refusal", refusal);
  byId("status").hidden = true;
  byId("login").hidden = false;
  byId("token").focus();
}

function notices(status) {
  const all = [];
  if (status.certificate_expiry === 0) all.push("A domain has no certificate yet. The log says why.");
  else if (status.certificate_expiry < Date.now() / 1000) all.push("A certificate has expired.");
  if (status.needs_restart?.length) all.push(`These settings wait for a restart: ${status.needs_restart.join(", ")}.`);
  return all.join(" ");
}

async function poll() {
  try {
    const response = await fetch("v1/status", {
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      cache: "no-store",
      signal: AbortSignal.timeout(timeoutMs),
    });
    if (response.status === 401) {
      askForToken(token ? "That token was refused." : "");
      return;
    }
    if (!response.ok) throw new Error(`status ${response.status}`);
    const status = await response.json();
    show(status);
    byId("status").hidden = false;
    setConnection(status.state === "ready" ? "Live" : status.state, notices(status));
  } catch (error) {
    setConnection("Offline", `Cannot read the proxy's status (${error.message}). Trying again.`);
  }
  setTimeout(poll, pollMs);
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = byId("token").value.trim();
  byId("login").reset();
  byId("login").hidden = true;
  poll();
});

poll();
