// Polls the controller's status, and draws everything afresh whenever that has changed.

import { freeze, notify, onSubmit } from "./actions.js";
import { call, post } from "./api.js";
import { connectionDetails, linkDetails, nodeDetails, vonDetails } from "./details.js";
import { byId, html, number, redraw, scheduleIn } from "./dom.js";
import { lists } from "./lists.js";
import { NetworkMap } from "./map.js";
import { allSpectra } from "./spectrum.js";
import { ask, onTheMap, toggled, whatIfDetails } from "./what_if.js";

const POLL_MS = 700;
const map = new NetworkMap();
const view = { tab: "services", stage: "map", search: "", selection: {}, select, suppose };
// A slow answer must not overwrite a newer one.
const latest = { list: 0, details: 0, spectra: 0 };

function complain(error) {
  byId("banner").hidden = !error;
  byId("banner").textContent = error instanceof TypeError ? "The controller does not answer." : error?.message;
}

function select(selection) {
  view.selection = selection;
  return Promise.all([drawDetails(), drawSpectra()]).catch(complain);
}

/** Add a link or a node to the supposed failure, or take it out again. The answer is then kept. */
function suppose(part) {
  const failure = toggled(view.selection.failure, part);
  if (!failure.links.length && !failure.nodes.length) return select({});
  showStage("map");
  redraw(byId("details"), [html("p", {}, "Working it out…")]);
  const answer = ask(failure).catch((error) => notify(error.message, true));
  return select({ failure, answer });
}

async function poll() {
  try {
    const status = await call("GetStatus");
    if (JSON.stringify(status) !== JSON.stringify(view.status)) {
      await drawNetwork(status);
      drawTotals(status);
      await Promise.all([drawList(), drawDetails(), drawSpectra()]);
      complain(null);
    }
  } catch (error) {
    view.status = { ...view.status, revision: "" };
    complain(error);
  }
  setTimeout(poll, POLL_MS);
}

async function drawNetwork(status) {
  const { use, nodes, role, may_cut } = await post("ui/load");
  if (use.length !== view.network?.links.length || nodes !== view.network.nodes.length) {
    const [{ network }, { positions }] = await Promise.all([call("GetNetwork"), post("ui/layout")]);
    map.draw(network, positions, (part) => (view.selection.failure ? suppose(part) : select(part)));
    Object.assign(view, { network, selection: {} });
    byId("nodes").replaceChildren(...network.nodes.map(({ id }) => html("option", { value: id })));
  }
  const may = { operator: role === "operator", staff: role !== "tenant", mayChange: role !== "read-only", mayCut: may_cut };
  Object.assign(view, { status, use }, may);
  for (const element of document.querySelectorAll("[data-needs]")) element.hidden = !view[element.dataset.needs];
  byId("network").textContent = [view.network.name, status.quota?.tenant].filter(Boolean).join(" · ");
  map.colour(use, status);
}

function drawTotals(status) {
  const count = (...states) => states.reduce((sum, state) => sum + (status.connections[`STATE_${state}`] ?? 0), 0);
  const total = (name, value, kind = "") => html("div", {}, html("dt", {}, name), html("dd", { class: kind }, value));
  const trouble = (name, amount, kind = "alarm") => total(name, number(amount), amount ? kind : "");
  const outOf = (used, limit) => number(used) + (limit === undefined ? "" : ` of ${number(limit)}`);
  const { quota } = status;
  redraw(byId("totals"), [
    total("Services", number(count("ACTIVE", "PROVISIONING", "AT_RISK", "DEGRADED", "DOWN"))),
    count("SCHEDULED") > 0 && total("Booked", number(count("SCHEDULED"))),
    trouble("At risk", count("AT_RISK"), "warning"),
    trouble("Degraded or down", count("DEGRADED", "DOWN")),
    total("Delivered Gb/s", outOf(status.delivered_gbps, status.requested_gbps)),
    total("Guaranteed Gb/s", number(status.guaranteed_gbps)),
    trouble("Links down", status.down_links.length),
    quota
      ? [total("Quota, Gb/s", outOf(quota.used_gbps, quota.max_gbps)), total("Quota, services", outOf(quota.used_services, quota.max_services))]
      : [trouble("Devices failing", Object.keys(status.device_problems).length), total("Cost", number(Math.round(10 * status.cost) / 10))],
  ]);
  byId("frozen").hidden = !status.restoration_frozen;
  byId("freeze").textContent = status.restoration_frozen ? "Thaw restoration" : "Freeze restoration";
}

async function drawList() {
  const turn = ++latest.list;
  const rows = (await lists[view.tab]?.(view)) ?? [];
  if (turn === latest.list) redraw(byId("list"), rows);
}

async function drawSpectra() {
  const turn = ++latest.spectra;
  if (view.stage !== "spectra") return;
  const channels = new Map(await post("ui/spectrum"));
  if (turn === latest.spectra) redraw(byId("spectra"), allSpectra(view, channels));
}

async function drawDetails() {
  const turn = ++latest.details;
  const [children, highlight] = await describe(view.selection).catch((error) => {
    if (error.code !== "NOT_FOUND") throw error;
    return describe({});
  });
  if (turn !== latest.details) return;
  redraw(byId("details"), children);
  map.highlight(highlight);
  byId("legend").hidden = Boolean(highlight.failure);
  byId("what-if-legend").hidden = !highlight.failure;
}

/** The panel's children for a selection, and what the map is to show of it. */
async function describe({ connection, preview, von, link, node, answer }) {
  if (connection || preview) {
    const reply = preview ?? (await call("GetConnection", { id: connection }));
    return [connectionDetails(view, reply), { ...reply, connections: [reply.connection] }];
  }
  if (von) {
    const reply = await call("GetVon", { id: von });
    return [vonDetails(view, reply), reply];
  }
  if (link) {
    const channels = view.staff ? new Map(await post("ui/spectrum", { links: [link] })).get(link) : null;
    return [linkDetails(view, view.network.links.find(({ id }) => id === link), channels), { link }];
  }
  if (node) {
    const device = view.staff ? (await post("ui/devices")).find((each) => each.node === node) : null;
    return [nodeDetails(view, node, device), { node }];
  }
  const outcome = await answer;
  if (outcome) return [whatIfDetails(view, outcome), onTheMap(outcome)];
  return [[html("p", {}, "Pick a service to see its routes, or a link or a node to see what its failure would cost.")], {}];
}

/** Mark the one button of a group whose `data-NAME` has this value. */
function pressOnly(name, value) {
  view[name] = value;
  for (const each of document.querySelectorAll(`[data-${name}]`)) each.ariaPressed = each.dataset[name] === value;
}

function showStage(stage) {
  pressOnly("stage", stage);
  byId("drawing").hidden = stage !== "map";
  byId("spectra").hidden = stage !== "spectra";
  drawSpectra().catch(complain);
}

for (const each of document.querySelectorAll("[data-stage]")) each.onclick = () => showStage(each.dataset.stage);

for (const each of document.querySelectorAll("[data-tab]")) {
  each.onclick = () => {
    pressOnly("tab", each.dataset.tab);
    view.search = byId("search").value = "";
    byId("search").hidden = view.tab === "request";
    byId("search").placeholder = ["services", "vons"].includes(view.tab) ? "Search, or label=value" : "Search";
    byId("request").hidden = view.tab !== "request";
    drawList().catch(complain);
  };
}

byId("search").oninput = (event) => {
  view.search = event.target.value.trim();
  drawList().catch(complain);
};

byId("freeze").onclick = () => freeze(!view.status.restoration_frozen);

byId("resize").querySelector("select").append(...byId("request").elements.scheme.cloneNode(true).options);

onSubmit(byId("request"), async (fields, validate_only) => {
  const { source, destination, gbps, percent, scheme, name } = fields;
  const spec = {
    source: source.value,
    destination: destination.value,
    gbps: Number(gbps.value),
    protection: { ratio: percent.value / 100, scheme: scheme.value },
    schedule: scheduleIn(fields),
  };
  const reply = await call("CreateConnection", { id: name.value, spec, validate_only });
  select(validate_only ? { preview: reply } : { connection: reply.connection.id });
  return validate_only ? `It would add a cost of ${number(reply.added_cost)}.` : `Created ${reply.connection.id}.`;
});

poll();
