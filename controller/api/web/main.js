// Polls the controller's status, and draws everything afresh whenever its revision has moved.

import { call, post } from "./api.js";
import { connectionDetails, linkDetails, vonDetails } from "./details.js";
import { byId, html, number, redraw } from "./dom.js";
import { lists } from "./lists.js";
import { NetworkMap } from "./map.js";

const POLL_MS = 700;
const view = { tab: "services", search: "", selection: {}, select };
// A slow answer must not overwrite a newer one.
const latest = { list: 0, details: 0 };

function complain(error) {
  byId("banner").hidden = !error;
  byId("banner").textContent = error instanceof TypeError ? "The controller does not answer." : error?.message;
}

function select(selection) {
  view.selection = selection;
  return drawDetails().catch(complain);
}

async function poll() {
  try {
    const status = await call("GetStatus");
    if (JSON.stringify(status) !== JSON.stringify(view.status)) {
      await drawNetwork(status);
      await Promise.all([drawList(), drawDetails()]);
      complain(null);
    }
  } catch (error) {
    view.status = { ...view.status, revision: "" };
    complain(error);
  }
  setTimeout(poll, POLL_MS);
}

async function drawNetwork(status) {
  const { use, nodes } = await post("ui/load");
  if (use.length !== view.network?.links.length || nodes !== view.network.nodes.length) {
    const [{ network }, layout] = await Promise.all([call("GetNetwork"), post("ui/layout")]);
    const map = new NetworkMap(network, layout.positions, (link) => select({ link }));
    Object.assign(view, { network, map, mayCut: layout.may_cut });
    byId("network").textContent = network.name;
    byId("nodes").replaceChildren(...network.nodes.map(({ id }) => html("option", { value: id })));
  }
  Object.assign(view, { status, use });
  view.map.colour(use, status);
  const count = (...states) => states.reduce((sum, state) => sum + (status.connections[`STATE_${state}`] ?? 0), 0);
  const total = (name, value, alarm) =>
    html("div", {}, html("dt", {}, name), html("dd", { class: alarm ? "alarm" : "" }, value));
  byId("totals").replaceChildren(
    total("Services", number(count("ACTIVE", "PROVISIONING", "AT_RISK", "DEGRADED", "DOWN"))),
    total("At risk", number(count("AT_RISK"))),
    total("Degraded or down", number(count("DEGRADED", "DOWN")), count("DEGRADED", "DOWN")),
    total("Delivered Gb/s", `${number(status.delivered_gbps)} of ${number(status.requested_gbps)}`),
    total("Guaranteed Gb/s", number(status.guaranteed_gbps)),
    total("Links down", number(status.down_links.length), status.down_links.length),
    total("Cost", number(Math.round(10 * status.cost) / 10)),
  );
}

async function drawList() {
  const turn = ++latest.list;
  const rows = (await lists[view.tab]?.(view)) ?? [];
  if (turn === latest.list) redraw(byId("list"), rows);
}

async function drawDetails() {
  const turn = ++latest.details;
  const [children, highlight] = await describe(view.selection).catch((error) => {
    if (error.code !== "NOT_FOUND") throw error;
    return describe((view.selection = {}));
  });
  if (turn !== latest.details) return;
  redraw(byId("details"), children);
  view.map.highlight(highlight);
}

async function describe({ connection, preview, von, link }) {
  if (connection || preview) {
    const reply = preview ?? (await call("GetConnection", { id: connection }));
    const remove = () => confirm(`Delete ${connection}?`) && call("DeleteConnection", { id: connection }).catch(complain);
    return [connectionDetails(reply, remove), { ...reply, connections: [reply.connection] }];
  }
  if (von) {
    const reply = await call("GetVon", { id: von });
    return [vonDetails(reply), reply];
  }
  if (link) {
    const channels = await post("ui/spectrum", { links: [link] });
    const setCut = view.mayCut && ((verb) => post(`ui/${verb}`, { links: [link] }).catch(complain));
    const found = view.network.links.find(({ id }) => id === link);
    return [linkDetails(view.network, found, channels, view.status.down_links.includes(link), setCut), { link }];
  }
  return [[html("p", {}, "Pick a service to see its routes, or a link to see its spectrum.")], {}];
}

const tabs = document.querySelectorAll("nav button");
for (const tab of tabs) {
  tab.onclick = () => {
    for (const other of tabs) other.setAttribute("aria-pressed", other === tab);
    view.tab = tab.dataset.tab;
    view.search = byId("search").value = "";
    byId("search").hidden = view.tab === "request";
    byId("request").hidden = view.tab !== "request";
    drawList().catch(complain);
  };
}

byId("search").oninput = (event) => {
  view.search = event.target.value.trim();
  drawList().catch(complain);
};

byId("request").onsubmit = async (event) => {
  event.preventDefault();
  const { source, destination, gbps, percent, scheme, name, answer } = event.target.elements;
  const validate_only = event.submitter.value === "preview";
  const protection = { ratio: percent.value / 100, scheme: scheme.value };
  const spec = { source: source.value, destination: destination.value, gbps: Number(gbps.value), protection };
  answer.className = "";
  try {
    const reply = await call("CreateConnection", { id: name.value, spec, validate_only });
    answer.value = validate_only ? `It would add a cost of ${number(reply.added_cost)}.` : `Created ${reply.connection.id}.`;
    select(validate_only ? { preview: reply } : { connection: reply.connection.id });
  } catch (error) {
    answer.value = error.message;
    answer.className = "alarm";
  }
};

poll();
